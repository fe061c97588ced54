"""Angles on the same turn as a model's: 358 is to be -2 for one that expects 0, as it may after a restart."""

from collections.abc import Generator
from contextlib import closing

from sensor_node.models.base import Model
from sensor_node.protocol.readings import Batch, LiveSource, Reading, Values
from topology.spec.sources import SourceSpec, TextSource

Readings = Generator[Reading, None, None]


class _AngleOffset:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._degrees: list[int] = []

    def added(self, values: Values) -> Values:
        if not self._degrees:
            expected = (not self._model.warming_up and self._model.expected(values)) or values
            self._degrees = [
                360 * round((aim - value) / 360) for aim, value in zip(expected, values, strict=True)
            ]
        return tuple(value + degrees for value, degrees in zip(values, self._degrees, strict=True))


class _AlignedSource:
    def __init__(self, source: LiveSource, turns: _AngleOffset) -> None:
        self._source, self._turns = source, turns

    def take(self, round_number: int) -> Batch:
        batch = self._source.take(round_number)
        return batch._replace(readings=[self._turns.added(values) for values in batch.readings])

    def close(self) -> None:
        self._source.close()


def _gives_angles(spec: SourceSpec | None) -> bool:
    return isinstance(spec, TextSource) and spec.kind == "angle"


def turned(readings: Readings, spec: SourceSpec | None, model: Model) -> Readings:
    """A recording's readings. Any other kind is left as it is."""

    def each() -> Readings:
        turns = _AngleOffset(model)
        with closing(readings):
            for time, values in readings:
                yield Reading(time, values and turns.added(values))

    return each() if _gives_angles(spec) else readings


def turned_live(source: LiveSource, spec: SourceSpec, model: Model) -> LiveSource:
    """The same for a live source."""
    return _AlignedSource(source, _AngleOffset(model)) if _gives_angles(spec) else source
