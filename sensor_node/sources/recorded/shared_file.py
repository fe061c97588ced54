"""One pass over a file, for all the sources that read it side by side."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from itertools import count, islice

from sensor_node.formats.rows import SharedLines
from topology.errors import InputError

Batches = Generator[list[str], None, None]
_MOST_HELD = 48
"""Batches. A source that falls further behind reads the file for itself, so memory has a bound."""


class SharedFile:
    """Keeps each batch of lines until all its readers have had it."""

    def __init__(self, batches: Callable[[], Batches]) -> None:
        self._open = batches
        self._source: Batches | None = batches()
        self._held: deque[SharedLines] = deque()
        self._first = 0
        self._places: dict[object, int] = {}

    def reader(self) -> Batches:
        """All the batches. Make every reader before using any."""
        token = object()
        self._places[token] = 0
        return self._read(token)

    def _read(self, token: object) -> Batches:
        try:
            for place in count():
                if place < self._first or self._source is None:
                    break
                if place == self._first + len(self._held):
                    try:
                        self._held.append(SharedLines(next(self._source)))
                    except StopIteration:
                        return
                    except InputError:
                        self._source = None  # each reader meets the error in its own time
                        break
                lines = self._held[place - self._first]
                self._places[token] = place + 1
                while len(self._held) > _MOST_HELD or self._first < min(self._places.values()):
                    self._held.popleft()
                    self._first += 1
                yield lines
        finally:
            del self._places[token]
            if self._source and not self._places:
                self._source.close()
        with closing(self._open()) as own:
            yield from islice(own, place, None)
