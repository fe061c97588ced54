"""Looks over a source's rows for what would mislead a node, and names the setting that cures it."""

import logging
from collections.abc import Mapping, Sequence

from sensor_node.formats.metadata_columns import names_a_sensor
from sensor_node.formats.mixed_series import MixedSeriesCheck
from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.suspect_values import RepeatCheck, SentinelCheck

log = logging.getLogger(__name__)


class QualityChecks:
    """Says each thing once."""

    def __init__(self, options: ParseOptions, name: str) -> None:
        self._options, self._name = options, name
        self._series, self._repeats = MixedSeriesCheck(), RepeatCheck()
        self._codes = [SentinelCheck() for _ in options.scaling]

    def watch(self, columns: Sequence[Sequence[float]], labels: Mapping[str, Sequence[str]]) -> None:
        """Take the usable rows' numbers, before scaling, and their labels."""
        spec, found = self._options.spec, self._options.found
        labels = {name: cells for name, cells in labels.items() if name not in self._options.where}
        if labels and not found.mixed:
            found.may_mix = found.may_mix or any(map(names_a_sensor, labels))
            if complaint := self._series.watch(labels, columns[0]):
                found.mixed = f"{self._name} {complaint}"
                self._tell("series", complaint)
        for codes, column in zip(self._codes, columns, strict=True):
            if "code" not in found.told and (code := codes.watch(column)) is not None:
                self._tell(
                    "code",
                    f"has the value {code:.10g}, which looks like a code for a missing reading. "
                    'If it is, list it in "missing", or set "valid" to the range of real ones, as [low, high].',
                )
        if (
            spec.repeats == 1
            and spec.kind != "counter"
            and "repeats" not in found.told
            and (times := self._repeats.watch(columns))
        ):
            self._tell(
                "repeats",
                f'gives each reading {times} times, which makes false alarms. Set "repeats": {times} to count it once.',
            )

    def _tell(self, subject: str, text: str) -> None:
        if self._options.found.first_mention(subject):
            log.warning("%s %s", self._name, text)
