"""A live source whose channels come in rows of their own."""

import time
from collections.abc import Callable, Sequence
from itertools import zip_longest

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.stream import StreamParser
from sensor_node.protocol.readings import Reading
from sensor_node.sources.transforms.parts import Joiner


class PartsParser(StreamParser):
    """Each part has a parser of its own, and all are given the same lines."""

    def __init__(
        self, options: ParseOptions, name: str, parser: Callable[[ParseOptions, str], StreamParser]
    ) -> None:
        super().__init__(options, name)
        self._parts = [parser(each, name) for each in options.parts()]
        self._joiner = Joiner(options.spec)

    def restart(self) -> None:
        for part in self._parts:
            part.restart()

    def pass_over(self, lines: list[str]) -> None:
        for part in self._parts:
            part.pass_over(lines)
        rows = [[part.passed_last] if part.passed_last else [] for part in self._parts]
        self.passed_last = [None, *self._joined(rows)][-1]

    def feed(self, lines: list[str]) -> list[Reading]:
        return self._joined([part.feed(lines) for part in self._parts])

    def _joined(self, rows: Sequence[Sequence[Reading]]) -> list[Reading]:
        self.problem = next((part.problem for part in self._parts if part.problem), None)
        now = time.monotonic()
        in_turn = ((now, at, row) for turn in zip_longest(*rows) for at, row in enumerate(turn) if row)
        return list(self._joiner.of(in_turn))
