"""Units: in a column's name, and with a prefix that changes from row to row."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_POWERS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "d": -1, "": 0}
_POWERS |= {"h": 2, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_BASES = r"Wh?|VAr?h?|varh?|V|Ah?|Ω|[Oo]hms?|Hz|Pa|bar|g|m|s|[lL]|J|N|F|H|S|T|Sv|Gy|Bq|lx|B|b|bit|bps"
_PREFIXED = re.compile(rf"([{''.join(_POWERS)}]??)((?:{_BASES})(?: ?[AD]C)?(?:/\w+)?)")
_BINARY = re.compile(r"(?:([KMGT])i)?(B(?:/s)?)")
_PLAIN_UNIT = r"°\s?[CF]?|%\w{0,2}|deg ?[CF]|pp[mb]|dB\w?|rpm|lux"
_BRACKETED = re.compile(r"(.+?)[\s_]*(?:\(([^()]{0,16})\)|\[([^\[\]]{0,16})\])")
_TRAILING = re.compile(r"(.+?)(, ?| / | in |[ _])(\S{1,10})")


class Channel(NamedTuple):
    """What one number of a reading is called. Either is empty if it is not known."""

    name: str
    unit: str


def is_unit(text: str) -> bool:
    """Whether this is a well-known unit."""
    text = unicodedata.normalize("NFKC", text)
    return bool(_PREFIXED.fullmatch(text) or _BINARY.fullmatch(text) or re.fullmatch(_PLAIN_UNIT, text))


def name_and_unit(header: str) -> Channel:
    """The two parts of `Temp (°C)`, `level [m]`, `Temp, °C (S/N: 12)` or `power_kW`."""
    header = re.sub(r"\s*\((?:[^()]*:[^()]*)?\)$", "", header.strip()[:200])
    if found := _BRACKETED.fullmatch(header):
        unit = (found[2] or found[3] or "").strip()
        if not unit.isdecimal():  # Probe (2)
            return Channel(found[1], unit)
    elif found := _TRAILING.fullmatch(header):
        name, joint, unit = found.groups()
        if unit in ("C", "F") and re.search("temp", name, re.IGNORECASE):
            return Channel(name, "°" + unit)
        # After a mere space, a lone letter is more often a name, as in Probe A.
        if joint.strip(" _") or (is_unit(unit) and (len(unit) > 1 or unit == "%")):
            return Channel(name, unit)
    return Channel(header, "")


@lru_cache(maxsize=256)
def factor(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`; None unless they differ only in their prefixes."""
    unit, target = (unicodedata.normalize("NFKC", each.strip()) for each in (unit, target))
    if unit == target:
        return 1.0
    if (one := _PREFIXED.fullmatch(unit)) and (other := _PREFIXED.fullmatch(target)):
        return 10.0 ** (_POWERS[one[1]] - _POWERS[other[1]]) if one[2] == other[2] else None
    if (one := _BINARY.fullmatch(unit)) and (other := _BINARY.fullmatch(target)) and one[2] == other[2]:
        return 1024.0 ** (" KMGT".index(one[1] or " ") - " KMGT".index(other[1] or " "))
    return None


def converted(number: float, times: float) -> float:
    """The product, without the noise that would make 1.004 V into 1003.9999999999999 mV."""
    return number if times == 1 else float(f"{number * times:.15g}")
