"""The spellings of a date and a time of day."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    "Z": 0,
    "z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONE_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "AWST": 8}
_MONTHS = (
    "jan|ene|gen|jän",
    "feb|fév",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_OFFSET = r"(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?"
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d{1,3}):(?P<m>[0-5]?\d)(?::(?P<s>[0-6]?\d(?:[.,]\d+|:\d{3})?))?(?![\d:])"
    r"\s*(?:(?P<half>[AaPp])(?:\.? ?[Mm])?\b\.?)?\s*(?P<zone>[Zz]\b|[A-Z]{3,4}\b)?\s*"
    rf"(?:{_OFFSET}(?!\d))?(?: [A-Z]{{3,4}}$| \([\w ]+\)$)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=[\d,][ T_])(\d\d?)[.-](\d\d)[.-](\d\d(?:[.,]\d+)?Z?)$")
_ALL_DOTTED = re.compile(r"^(\d{4}[-._]\d\d[-._]\d\d)[-._ ](\d\d)[-._](\d\d)(?:[-._](\d\d(?:\.\d+)?))?$")
_BARE_HOUR = re.compile(
    r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})[ Tt_]([01]?\d|2[0-4]) ?h?((?: ?[AaPp][Mm])?(?:[Zz]| [A-Z]{3,4})?)$"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _-]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d(?:\.\d+)?)?(Z?))?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d\d?) ?[-/.月] ?(\d{1,4})日?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+", re.IGNORECASE)
_DAY_MONTH = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?[-/. ]*([^\W\d_]{3,10})[-/., ]*(\d{1,4})")
_MONTH_DAY = re.compile(r"([^\W\d_]{3,10})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_HEADING_ZONE = re.compile(rf"(?<![A-Z])(?:(?:GMT|UTC) ?{_OFFSET}|(?P<zone>[A-Z]{{3,4}})(?![A-Za-z]))")
_EPOCH_DAY = date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    """A time, taken apart."""

    date: str
    """As written; empty for a bare time of day."""
    seconds: float
    offset_s: float | None
    zone: str | None
    """An abbreviation whose offset is not known."""


def _offset_s(found: re.Match[str]) -> float | None:
    if found["sign"]:
        return (-1 if found["sign"] == "-" else 1) * (
            int(found["hours"]) * 3600 + int(found["minutes"] or 0) * 60
        )
    return _ZONE_HOURS[found["zone"]] * 3600 if found["zone"] in _ZONE_HOURS else None


def heading_offset_s(heading: str) -> float | None:
    """The offset from UTC that a column's name states, as in "Date Time, GMT+01:00"."""
    offsets = (_offset_s(found) for found in _HEADING_ZONE.finditer(heading))
    return next((offset for offset in offsets if offset is not None), None)


def stamp_of(text: str) -> Stamp | None:
    """The parts of a date, a time of day or both; None if it is neither."""
    text = text.strip().strip("[]'")
    if not 4 <= len(text) <= 80:
        return None
    if ":" not in text:
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second, zulu = compact.groups("")
            text = f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{zulu}"
        if dotted := _ALL_DOTTED.match(text):
            text = f"{dotted[1].replace('_', '-')} {dotted[2]}:{dotted[3]}:{dotted[4] or 0}"
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
        text = _BARE_HOUR.sub(r"\1 \2:00\3", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return Stamp(text, 0.0, None, None) if days_of(text) else None
    before = text[: clock.start()].removesuffix("t").rstrip("T_-, ")
    day = f"{before} {text[clock.end() :]}".strip(", ")
    hours, seconds = int(clock["h"]), float((clock["s"] or "0").replace(",", ".").replace(":", "."))
    if (day and (hours > 24 or not days_of(day))) or (clock["half"] and hours > 12) or seconds >= 61:
        return None
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] in "Pp" else 0)
    offset_s = _offset_s(clock)
    zone = clock["zone"] if offset_s is None else None
    return Stamp(day, hours * 3600 + int(clock["m"]) * 60 + seconds, offset_s, zone)


@lru_cache(maxsize=256)
def days_of(text: str) -> dict[str, int]:
    """The days since 1970 under each order that fits: dmy, mdy, ymd; or "any" if the text leaves no doubt."""
    text = _WEEKDAY.sub("", text).rstrip(".")
    if found := _NUMERIC_DATE.fullmatch(text):
        a, _, b, c = found.groups()
        readings = (
            {"any": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        )
    elif found := _DAY_MONTH.fullmatch(text):
        a, name, c = found.groups()
        readings = {"any": (a, _month(name), c) if len(a) == 4 else (c, _month(name), a)}
    elif found := _MONTH_DAY.fullmatch(text):
        readings = {"any": (found[3], _month(found[1]), found[2])}
    elif found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        readings = {"any": (found[1], found[2], found[3])}
    else:
        return {}
    days = {order: _day(*parts) for order, parts in readings.items()}
    return {order: day for order, day in days.items() if day is not None}


def _month(name: str) -> str:
    return str(next((at for at, names in enumerate(_MONTHS, 1) if re.match(names, name.lower())), 0))


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
