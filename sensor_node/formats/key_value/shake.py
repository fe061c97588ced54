"""A Raspberry Shake's datagrams: {'EHZ', time of the first sample, sample, sample, ...}."""

import re
from collections.abc import Sequence

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import Damage, Format, NoDataError, Rows, quoted
from topology.errors import InputError, suggestion

_PACKET = re.compile(r"\s*\{\s*'(\w{1,8})',\s*(\d{1,11}(?:\.\d*)?),([^{}]*)\}\s*")
_RATES_HZ = (100, 50)
_MAX_WAITING = 16


def looks_like_shake(lines: Sequence[str]) -> bool:
    """Whether any of the latest lines is such a datagram."""
    return any(map(_PACKET.fullmatch, lines[-9:]))


class Shake(Format):
    """Gives a row for each sample of the wanted channels, with its time last."""

    time_heading = "seconds"

    def __init__(self, lines: Sequence[str], options: ParseOptions) -> None:
        packets = [found for line in lines if (found := _PACKET.fullmatch(line))]
        if options.where:
            raise InputError('is from a Raspberry Shake, so "column" chooses its channel, and not "where"')
        heard = [packet[1].upper() for packet in packets]
        # Every channel has had its turn once one comes again.
        problem = InputError if len(set(heard)) < len(heard) else NoDataError
        self._channels = [str(column).strip().upper() for column in options.columns or sorted(set(heard))]
        if not options.columns and (len(self._channels) > 1 or problem is NoDataError):
            raise problem(
                f'is from a Raspberry Shake, so "column" must name a channel. {suggestion("", heard)}'
            )
        for channel in self._channels:
            if channel not in heard:
                raise problem(f"has no channel {quoted(channel)}. {suggestion(channel, heard)}")
        self._waiting: dict[float, dict[str, list[str]]] = {}
        self._rate_hz = _RATES_HZ[0]
        starts = [packet for packet in packets if packet[1].upper() == self._channels[0]]
        self._previous = (0.0, 0)
        gaps = [float(after[2]) - float(before[2]) for before, after in zip(starts, starts[1:], strict=False)]  # noqa: RUF007
        self._proven = False
        for gap_s in gaps:
            self._learn_rate(starts[0][3].count(",") + 1, gap_s)

    def _learn_rate(self, samples: int, gap_s: float) -> None:
        """The rate is not in the datagram. A lost one can only make it look lower."""
        for rate_hz in _RATES_HZ:
            if abs(gap_s * rate_hz - samples) < 0.5 and (rate_hz > self._rate_hz or not self._proven):
                self._rate_hz, self._proven = rate_hz, True

    def rows(self, lines: list[str], first_line: int) -> Rows:
        picked: list[tuple[int, Sequence[str]]] = []
        for number, line in enumerate(lines, first_line):
            if packet := _PACKET.fullmatch(line):
                picked += [(number, cells) for cells in self._samples(packet)]
            elif line.strip() not in ("", "TERM"):
                picked.append((number, self._damaged(f"{quoted(line)} is not a Raspberry Shake's datagram")))
        return Rows.of(picked)

    def _damaged(self, reason: str) -> list[str]:
        return [Damage(reason)] * (len(self._channels) + 1)

    def _samples(self, packet: re.Match[str]) -> Sequence[Sequence[str]]:
        channel, start = packet[1].upper(), float(packet[2])
        if channel not in self._channels:
            return ()
        start = next((known for known in self._waiting if abs(known - start) < 0.005), start)
        group = self._waiting.setdefault(start, {})
        group[channel] = samples = packet[3].split(",")
        if len(group) < len(set(self._channels)):
            if len(self._waiting) <= _MAX_WAITING:
                return ()
            del self._waiting[next(iter(self._waiting))]
            return [self._damaged("one channel's datagram was lost")] * len(samples)
        del self._waiting[start]
        self._learn_rate(self._previous[1], start - self._previous[0])
        self._previous = (start, len(samples))
        times = [f"{start + at / self._rate_hz:.3f}" for at in range(len(samples))]
        return list(zip(*(group[channel] for channel in self._channels), times, strict=False))
