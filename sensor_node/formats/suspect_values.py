"""Notices values that are no readings: a logger's code for "missing", and a radio's repeats."""

from collections import Counter, deque
from collections.abc import Sequence
from itertools import groupby

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999]
_LIMITS = [
    127,
    888,
    6999,
    7999,
    8888,
    32767,
    32768,
    3276.7,
    3276.8,
    327.67,
    327.68,
    2**31 - 1,
    2**31,
    9.9e37,
    1e30,
]
CODES = frozenset(
    [sign * code for code in _NINES + _LIMITS for sign in (1, -1)]
    + [85, 255, 65535, 6553.5, 655.35, 2**32 - 1, -196.6, -200, -273.15, 9.91e37, 9.96921e36]
)
_JUDGED_ROWS = (90, 600)


class SentinelCheck:
    """A well-known code counts only if it lies far from all the readings around it."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=200)
        self._waiting: set[float] = set()
        self._codes = set(CODES)

    def watch(self, values: Sequence[float]) -> float | None:
        """Take a channel's usable numbers, before scaling. Gives the code, if there is one."""
        self._waiting |= self._codes.intersection(values)
        if self._waiting:
            around = [*self._recent, *values[:: 1 + len(values) // 100]]
            for code in list(self._waiting):
                others = [value for value in around if value not in self._waiting] or [
                    v for v in around if v != code
                ]
                if len(others) < 2:
                    continue
                self._waiting.remove(code)
                low, high = min(others), max(others)
                if max(low - code, code - high) > max(2 * (high - low), abs(code) / 4):
                    return code
                if (
                    low < code < high and sum(abs(value - code) < abs(code) / 10 for value in others) > 2
                ):  # an ordinary value of this sensor
                    self._codes.remove(code)
        self._recent.extend(value for value in values[-30:] if value not in CODES)
        return None


class RepeatCheck:
    """A steady sensor gives runs of equal values too, but of every length."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []

    def watch(self, columns: Sequence[Sequence[float]]) -> int | None:
        """Take usable rows. Gives the number of times that each comes, if it is plainly more than one."""
        room = _JUDGED_ROWS[1] - len(self._rows)
        if not room:
            return None
        self._rows += zip(*(column[:room] for column in columns), strict=True)
        if len(self._rows) < _JUDGED_ROWS[0]:
            return None
        runs = [(value, len(list(run))) for value, run in groupby(self._rows)][1:-1]
        if len(runs) < 20 or len({value for value, _ in runs}) < 3:
            return None
        lengths = Counter(length for _, length in runs)
        usual = lengths.most_common(1)[0][0]
        whole = sum(count for length, count in lengths.items() if length % usual == 0)
        return usual if usual > 1 and whole >= 0.7 * len(runs) else None
