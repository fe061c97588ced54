"""Cells to Unix times. What a cell leaves open is settled by the rest of the source, or by a setting."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from itertools import chain
from typing import Any

from sensor_node.formats.parse_options import Found, ParseOptions
from sensor_node.formats.rows import Damage, quoted
from sensor_node.formats.values.stamps import Stamp, days_of, heading_offset_s, stamp_of
from sensor_node.formats.values.time_format import parse_time_format
from sensor_node.formats.values.zones import without_place
from topology.errors import InputError

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
_LAST_S = 253_370_764_800  # the year 9999
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
_EXCEL_1970 = 25_569
_HEADING_UNITS = {
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|µs|μs|usecs?|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_NUMBER = re.compile(r"\s*[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?\s*")


Columns = Sequence[Sequence[str]]


def joined(columns: Columns) -> Sequence[str]:
    """One text for each row, from a column, a date and a clock, or year, month, day, hour and so on."""
    if len(columns) == 1:
        return columns[0]
    return [_joined([cell.strip() for cell in row]) for row in zip(*columns, strict=True)]


def _joined(cells: list[str]) -> str:
    if not all(cells):
        return ""
    if len(cells) > 2 and re.fullmatch(r"[A-Z][A-Za-z/_]{2,}|[-+]\d[\d:]+", cells[-1]) and cells[0].isdigit():
        return f"{_joined(cells[:-1])} {cells[-1]}"  # the zone
    if len(cells) >= 3 and all(cell.isdigit() for cell in cells[:3]):
        clock = ":".join(cells[3:])
        return f"{'-'.join(cells[:3])} {clock}{':00' if clock.isdigit() else ''}"
    if len(cells) > 1 and cells[1].isdigit() and len(cells[1]) <= 2 and all(map(str.isdigit, cells[2:])):
        cells = [cells[0], ":".join([*cells[1:], "00"][:3])]  # a date, an hour, and perhaps a minute
    if len(cells) == 2 and cells[1].isdigit() and len(cells[1]) in (4, 6):
        return f"{cells[0]} {cells[1][:2]}:{cells[1][2:4]}:{cells[1][4:] or 0}"
    # A spreadsheet gives a date a midnight of its own.
    return " ".join([re.sub(r"[ T]0?0:00(:00)?$", "", cells[0]), *cells[1:]])


class Times:
    """Reads the time column. `ahead` gives its cells in the rest of the source, in batches."""

    def __init__(self, options: ParseOptions, heading: str, ahead: Callable[[], Iterable[Columns]]) -> None:
        self._found = options.found
        self._format = options.spec.time_format
        self._heading = heading
        self._ahead = ahead
        self._order: str | None = options.spec.date_order or options.found.date_order
        self._unit: str | None = options.spec.time_unit
        if self._format == "%s":
            self._format, self._unit = None, "s"
        self._zone_given = options.zone is not None
        offset_s = heading_offset_s(heading)
        self._zone = (options.zone or UTC) if offset_s is None else timezone(timedelta(seconds=offset_s))
        self._last = self._step = -math.inf
        self._midnights = 0
        self._settings = "times", heading, self._format, self._zone, self._zone_given

    def read(self, columns: Columns, work: dict[object, Any]) -> Sequence[float | None]:
        """A time for each row, None where there is none. `work` is shared by the readers of these rows."""
        key = self._settings, self._state()
        if key not in work or work[key][0] != columns:
            cells = list(map(" ".join, zip(*columns, strict=True))) if self._format else joined(columns)
            if self._found.zone is None and (stamp := next(filter(None, map(stamp_of, cells[:9])), None)):
                named = stamp.offset_s
                self._found.zone = self._zone if named is None else timezone(timedelta(seconds=named))
            work[key] = columns, self._read(cells), self._state()
            if self._found.offsets is not None:
                for at in (*range(0, len(cells), 24), -1):
                    time, stamp = work[key][1][at], stamp_of(cells[at])
                    if time is not None and stamp and stamp.offset_s is not None:
                        self._found.offsets.append((time, stamp.offset_s))
        times: Sequence[float | None] = work[key][1]
        self._order, self._unit, self._last, self._step, self._midnights = work[key][2]
        return times

    def _state(self) -> tuple[object, ...]:
        return self._order, self._unit, self._last, self._step, self._midnights

    def _read(self, cells: Sequence[str]) -> Sequence[float | None]:
        if self._format:
            return [self._by_format(cell, self._format) for cell in cells]
        if self._unit is None:
            self._settle_unit(cells)
        if self._unit not in (None, "text"):
            return [self._from_number(cell) for cell in cells]
        if cells[0][4:5] == "-":
            try:
                moments = list(map(datetime.fromisoformat, cells))
            except ValueError:
                pass
            else:
                if min(map(len, cells)) >= 16 or max(map(len, cells)) == 10:
                    return [
                        moment.timestamp()
                        if moment.tzinfo
                        else self.from_wall_clock((moment - _EPOCH).total_seconds())
                        for moment in moments
                    ]
        return [self._from_text(cell, cells) for cell in cells]

    def _settle_unit(self, cells: Sequence[str]) -> None:
        numbers = [cell.strip() for cell in cells[:200] if _NUMBER.fullmatch(cell)]
        if len(numbers) <= sum(1 for cell in cells[:200] if not _NUMBER.fullmatch(cell) and stamp_of(cell)):
            self._unit = "text" if any(stamp_of(without_place(cell)[0]) for cell in cells[:200]) else None
            return
        if all(map(stamp_of, numbers)):  # 20240131, 202401311200
            self._unit = "text"
            return
        size = sorted(abs(float(number.replace(",", "."))) for number in numbers)[len(numbers) // 2]
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self._heading).lower())
        named = (unit for unit, names in _HEADING_UNITS.items() if any(re.fullmatch(names, w) for w in words))
        by_size = "ns" if size >= 1e17 else "us" if size >= 1e14 else "ms" if size >= 1e11 else None
        self._unit = next(named, by_size)
        if self._unit is None and 30_000 <= size <= 60_000:
            raise InputError(
                f"has the time {quoted(numbers[0])}, which may be seconds or a spreadsheet's serial date. "
                'Set "time_unit" to "s" or "excel"'
            )
        self._unit = self._unit or "s"

    def _from_number(self, cell: str) -> float | None:
        if not _NUMBER.fullmatch(cell):
            return None
        number = float(cell.replace(",", "."))
        if self._unit == "excel":
            seconds = round((number - _EXCEL_1970) * _DAY_S, 3)
            return self.from_wall_clock(seconds) if 0 < number < 1e6 else None
        seconds = number / _PER_SECOND[self._unit or "s"]
        return seconds if abs(seconds) < _LAST_S else None

    def _by_format(self, cell: str, spelling: str) -> float | None:
        if (found := parse_time_format(cell, spelling)) is None:
            return None
        stamp, dated = found
        self._refuse_unclear_zone(stamp, cell)
        if not dated:
            return self._time_of_day(stamp.seconds)
        return (
            self.from_wall_clock(stamp.seconds) if stamp.offset_s is None else stamp.seconds - stamp.offset_s
        )

    def _refuse_unclear_zone(self, stamp: Stamp, cell: str) -> None:
        if stamp.zone and not self._zone_given:
            raise InputError(f'has the time {quoted(cell)}, whose zone is unclear. Set "timezone"')

    def _time_of_day(self, seconds: float) -> float:
        if seconds + self._midnights * _DAY_S < self._last - _DAY_S / 2:
            self._midnights += 1
        self._last = seconds + self._midnights * _DAY_S
        return self._last

    def _from_text(self, cell: str, batch: Sequence[str]) -> float | None:
        if isinstance(cell, Damage):
            return None
        stamp = stamp_of(cell)
        if stamp is None:
            text, zone = without_place(cell)
            if zone is None or (stamp := stamp_of(text)) is None:
                return None
            self._zone = zone
        if stamp.zone:
            self._refuse_unclear_zone(stamp, cell)
        if not stamp.date:
            return self._time_of_day(stamp.seconds)
        days = days_of(stamp.date)
        if "any" not in days and self._order is None:
            dates = chain(batch, chain.from_iterable(map(joined, self._ahead())))
            self._order = _date_order(dates, cell, self._found)
        day = days.get("any", days.get(self._order or ""))
        if day is None and days.keys() - {"ymd"}:
            raise InputError(
                f'has the date {quoted(stamp.date)}, which does not fit the "date_order" {self._order}'
            )
        if day is None:
            return None
        seconds = day * _DAY_S + stamp.seconds
        return self.from_wall_clock(seconds) if stamp.offset_s is None else seconds - stamp.offset_s

    def from_wall_clock(self, wall_s: float) -> float | None:
        """The time at which the source's clock showed so many seconds since 1970. Give them in order."""
        if self._zone is UTC:
            return wall_s
        if not abs(wall_s) < _LAST_S / 5:
            return None
        moment = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=self._zone)
        seconds = moment.timestamp()
        # When summer time ends an hour comes twice, and a step back marks the second.
        if seconds < self._last - 60 or (seconds == self._last and self._step >= 3600):
            seconds = moment.replace(fold=1).timestamp()
        self._last, self._step = seconds, seconds - self._last
        return seconds


def _date_order(cells: Iterable[str], example: str, found: Found) -> str:
    """The one order that fits every date. If it is proved, it holds for the source's other files too."""
    orders = {"dmy", "mdy", "ymd"}
    first: dict[str, int] = {}
    differ = False
    for cell in cells:
        stamp = stamp_of(cell)
        days = days_of(stamp.date) if stamp else {}
        if stamp is None or not orders & days.keys():
            continue
        orders &= days.keys()
        first = first or days
        if "." in stamp.date and "dmy" in orders:  # nobody writes the month first with points
            orders.discard("mdy")
        # With two-digit years, the field that moves first is not the year.
        moved = {order: abs(days[order] - first[order]) for order in orders}
        if min(moved.values()) <= 31:
            orders = {order for order in orders if moved[order] < 365}
        if len(orders) == 1:
            found.date_order = orders.pop()
            return found.date_order
        differ = differ or len({days[order] for order in orders}) > 1
    if "dmy" in orders and (not differ or "." in example.split()[0]):
        return "dmy"
    choices = " or ".join(f'"{order}"' for order in sorted(orders))
    raise InputError(
        f"has dates such as {quoted(example)}, and nothing tells the day from the month"
        f'{" or the year" if "ymd" in orders else ""}. Set "date_order" to {choices}'
    )
