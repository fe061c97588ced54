"""Times in a `time_format`."""

import re
from datetime import datetime

from sensor_node.formats.values.stamps import Stamp, stamp_of

_EPOCH = datetime(1970, 1, 1)
_WIDTHS = {"%H%M": 4, "%H%M%S": 6}
_MIDNIGHT = re.compile(r"(?<![\d:])24(?=:?00(?::?00)?(?!\d))|(?<= )24$")


def parse_time_format(text: str, spelling: str) -> tuple[Stamp, bool] | None:
    """The time, with its seconds counted from 1970, and whether it has a date. None if it does not fit."""
    words, parts = text.split(), spelling.split()
    if len(words) == len(parts):
        # A logger writes ten past midnight as 10, which strptime would take for one o'clock.
        words = [word.zfill(_WIDTHS.get(part, 0)) for word, part in zip(words, parts, strict=True)]
    zone = None
    if parts[-1] == "%Z" and words:  # strptime knows only this machine's zones, and ignores even those
        zone, parts = stamp_of(f"0:00 {words.pop()}"), parts[:-1]
        if zone is None:
            return None
    dated = bool(re.search("%[dejcxUWV]", spelling) or re.search("%[YyG]", spelling))
    if not re.search("%[YyGcx]", spelling):
        words, parts = [*words, "1972" if dated else "1970"], [*parts, "%Y"]  # a year with a 29 February
    text, spelling = " ".join(words), " ".join(parts)
    for attempt, later_s in ((text, 0), (_MIDNIGHT.sub("00", text), 86_400)):
        try:
            moment = datetime.strptime(attempt, spelling)
        except ValueError:
            continue
        offset = moment.utcoffset()
        offset_s = offset.total_seconds() if offset is not None else zone.offset_s if zone else None
        seconds = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() + later_s
        return Stamp("", seconds, offset_s, zone.zone if zone else None), dated
    return None
