"""How an event reads as a line of text."""

import math
import time

from sensor_node.protocol.causes import (
    ACCEPTED,
    DOWN,
    DRIFT,
    FAULT,
    GAIN,
    JUMP,
    LIMIT,
    QUIET,
    RELEARNT,
    RETURNED,
    SHARED,
    SPREAD,
    UP,
)
from sensor_node.protocol.events import Record
from sensor_node.protocol.notices import NODE, NOTICES, OUTAGE, UNHEARD
from topology.spec.durations import UNITS

EARLIEST_DATE_S = 1e8
"""Smaller times count from a recording's or a device's start, or from 1970 on a clock that was never set."""

SCALE_NAMES = {
    "network": "network",
    "own": "own-sensor",
    "neighborhood": "neighbourhood",
    "two_hop": "two-hop",
    "quorum": "two-sensor",
    "limit": "limit's",
    "shared": "shared",
    "quorum_sum": "all-but-one",
}

ENDINGS: dict[object, str] = {
    RETURNED: "back to normal",
    ACCEPTED: "the change was accepted, and now counts as normal. It has not gone back",
    RELEARNT: "the change has lasted so long that it now counts as normal. It has not gone back",
    FAULT: "the sensor has stopped giving usable readings or was muted, so the change may still be there",
}
_NOTICE_ENDINGS = ENDINGS | {
    UNHEARD: "its node cannot be heard, so the change may still be there",
}
VALUE_NAMES = ("value", "val", "reading", "state", "result")
"""What long tables call their column of readings. It says nothing of what is measured."""
_MOST_NAMED = 12
_THE_READING = "the reading"
_STATES: dict[object, str] = {"learning": "not watched yet", "silent": "missing"}
_MOVES: dict[object, str] = {UP: "is up", DOWN: "is down", SPREAD: "varies more"}
_MANNERS: dict[object, str] = {JUMP: " in a sudden jump", DRIFT: " in a slow drift"}


def readable(record: Record) -> str:
    """An event as one line for a person."""
    if record["event"] in NOTICES:  # the whole network's word, which names its sensor and time
        return printable(sentence(record))
    moment = "" if record["time"] is None else f"{clock_text(record['time'])}  "
    return printable(f"{moment}round {record['round']:<6} node {record['node']}  {sentence(record)}")


def is_date(seconds: float) -> bool:
    return EARLIEST_DATE_S < seconds < 1e11


def clock_text(seconds: float) -> str:
    """A time in UTC. Small numbers are seconds from the start of a recording, and stay so."""
    if not is_date(seconds):
        return f"{seconds:.10g} s"
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(seconds)) + f".{int(seconds * 1000) % 1000 // 100}Z"


def local_text(seconds: float, utc_offset: int, near: float | None = None) -> str:
    """A time as the site's clocks show it. From `near` it, the date may be left out, and seconds put in."""
    if not is_date(seconds):
        return clock_text(seconds)
    moment = time.gmtime(seconds + utc_offset)
    same_day = near is not None and (near + utc_offset) // 86400 == (seconds + utc_offset) // 86400
    exact = moment.tm_sec and (near is None or near - seconds < 600)
    return time.strftime(("" if same_day else "%Y-%m-%d ") + ("%H:%M:%S" if exact else "%H:%M"), moment)


def when_text(record: Record, utc_offset: int | None, near: float | None = None) -> str:
    """An event's time at the site, or in UTC if the site's offset is not known. With no time, its round."""
    if (seconds := record["time"]) is None:
        return f"round {record['round']}"
    return clock_text(seconds) if utc_offset is None else local_text(seconds, utc_offset, near)


def sensor_name(change: Record) -> str:
    node = str(change["node"])
    return change.get("label") or (f"node {node}" if node.isdecimal() else node)


def channel_text(record: Record) -> str:
    """The channel that an event is about, or "the reading" if its name would add nothing."""
    channel = record.get("channel")
    names_nothing = str(channel).strip("_").lower() in VALUE_NAMES
    if names_nothing or channel in (None, 1, str(record["node"]), record.get("label")):
        return _THE_READING
    return f"channel {channel}" if type(channel) is int else str(channel)


def condition_text(record: Record) -> str:
    state = _STATES.get(record.get("state"), str(record.get("state")))
    has_change = record.get("change") and record.get("state") != "changed"
    return f"{sensor_name(record)}: {channel_text(record)} is {state}" + ", with a change open" * bool(
        has_change
    )


def change_text(change: Record, now: float | None) -> str:
    """A `change` or a `cause`: "office: temperature is up, 25.1 °C against 21.2 expected, since 10:00"."""
    began = change.get("since_time")
    since = (
        f"round {change['since']}" if began is None else local_text(began, change.get("utc_offset", 0), now)
    )
    what = f"{channel_text(change)} "
    if change.get("kind") == LIMIT:
        return f"{sensor_name(change)}: {what}{_limit_text(change, now)}, since {since}"
    what += _move_text(change.get("kind"), change.get("direction"))
    if (reading := change.get("reading")) is not None and (expected := change.get("expected")) is not None:
        now_text, before = _to_tell_apart(reading, expected)
        what += f", {now_text} {change.get('unit') or ''}".rstrip() + f" against {before} expected"
    text = f"{sensor_name(change)}: {what}, since {since}"
    if change.get("kind") == SHARED:
        by = (
            f", by {change['by']:g} {change.get('unit') or ''}".rstrip() + " on average"
            if "by" in change
            else ""
        )
        moved = f"{change.get('count', 'Many')} sensors are {change.get('direction')} together{by}"
        return f"{moved}, since {since}. At {sensor_name(change)} {what}"
    if other := change.get("against"):
        text += f". Only {sensor_name({'node': other})} is there to compare with, so either of the two may have changed"
    return text


def _move_text(kind: object, direction: object) -> str:
    if kind == QUIET:
        return "has stopped varying"
    if kind == GAIN:
        return f"swings {'more' if direction == UP else 'less'} than its neighbours say"
    return _MOVES.get(direction, "has changed") + _MANNERS.get(kind, "")


def _limit_text(change: Record, now: float | None) -> str:
    """As in "is 8.1 °C, and has been above its limit of 8 for 30 minutes"."""
    reading, bound, began = change.get("reading"), change.get("expected"), change.get("since_time")
    side = "above" if change.get("direction") == UP else "below"
    if reading is None or bound is None:
        return f"is {side} its limit"
    now = change.get("time") if now is None else now
    until = change.get("until_time") or now
    length = (
        "" if until is None or began is None or until <= began else f" for {duration_text(until - began)}"
    )
    value = f"{reading:.7g}" if abs(reading - bound) < 1e-3 * abs(bound) else f"{reading:.4g}"
    value = f"{value} {change.get('unit') or ''}".rstrip()
    if change.get("until_time"):
        return f"was {value} in readings that came late, and {side} its limit of {bound:g}{length}"
    return f"is {value}, and has been {side} its limit of {bound:g}{length}"


def duration_text(seconds: float) -> str:
    """To three digits, in the unit that reads best."""
    unit = next(
        (unit for unit in ("year", "day", "hour", "minute") if seconds >= 2 * UNITS[unit][0]), "second"
    )
    number = number_text(seconds / UNITS[unit][0])
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"


def number_text(number: float, digits: int = 3) -> str:
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e9 else f"{rounded:.{digits}g}"


def largest_text(over: Record) -> str:
    """How large a change became, from its `change_over`. Empty if that is not known."""
    largest = over.get("largest") or {}
    if largest.get("reading") is None or largest.get("expected") is None:
        return ""
    reading, expected = _to_tell_apart(largest["reading"], largest["expected"])
    reading = f"{reading} {largest.get('unit') or ''}".rstrip()
    named = channel_text({**over, "channel": largest.get("channel")}) if "node" in over else _THE_READING
    subject = "it" if named == _THE_READING else named
    if largest.get("kind") == LIMIT:
        return f"At its furthest {subject} read {reading}, against a limit of {largest['expected']:g}"
    return f"At its largest {subject} read {reading} against {expected} expected"


def _to_tell_apart(first: float, second: float) -> tuple[str, str]:
    """Both numbers, with the decimals that show two digits of their difference."""
    gap = abs(first - second) or abs(first) or 1.0
    if not 1e-6 < gap < 1e12:
        return f"{first:.4g}", f"{second:.4g}"
    decimals = max(1 - math.floor(math.log10(gap)), 0)
    return f"{first:z,.{decimals}f}", f"{second:z,.{decimals}f}"


def caveat(record: Record) -> str:
    reason = record.get("reason")
    return f", but {ENDINGS[reason]}" if reason in (ACCEPTED, RELEARNT, FAULT) else ""


def scale_text(scale: str) -> str:
    return f"the {SCALE_NAMES.get(scale, scale)} scale"


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or change its colours."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def sentence(record: Record) -> str:
    """What an event says, without its node and time."""
    if number := record.get("reminder"):
        return f"REMINDER {number}: " + sentence({**record, "reminder": None})
    match record["event"]:
        case "ready":
            warming_up, alarm = bool(record.get("warming_up")), bool(record.get("alarm"))
            return "ready" + ", and warming up" * warming_up + ", and still in alarm" * alarm
        case "state":
            return f"y = {record['y']:.3f}  z = {record['z']:.3f}"
        case "alarm" if record.get("scale") == LIMIT and record.get("cause"):
            return f"ALARM: {change_text(record['cause'], record['time'])}"
        case "alarm":
            what = f"z = {record['z']:.3f}"
            if "scale" in record and "statistic" in record:
                what = f"{record['statistic']:.3f} at {scale_text(record['scale'])}"
            what += f", threshold {record['threshold']:g}"
            if cause := record.get("cause"):
                return f"ALARM: {change_text(cause, record['time'])} ({what})"
            return f"ALARM: {what}; the change began near round {record['since']}"
        case "change":
            return change_text(record, record["time"])
        case "change_over":
            ending = f"{sensor_name(record)}: {ENDINGS.get(record.get('reason'), 'the change is over')}"
            return ". ".join(filter(None, (ending, largest_text(record))))
        case "condition":
            return condition_text(record)
        case "accepted" if record.get("applied", True):
            return f"{sensor_name(record)}: what it reads now is accepted as normal"
        case "accepted":
            return f"{sensor_name(record)}: not accepted as normal: {record.get('reason')}"
        case "fit_stale":
            return (
                f"{sensor_name(record)}: the fit no longer describes this sensor, so it is watched less keenly. "
                "Look for a slow fault, and otherwise learn the network again: sensor-launcher relearn"
            )
        case "reached":
            return f"the event has reached this node's own sensor: y = {record['y']:.3f}"
        case "clear":
            return "clear" + caveat(record)
        case "network_alarm" if record.get("cause"):
            return f"the network is in alarm: {change_text(record['cause'], record['time'])}"
        case "network_alarm":
            return f"the network is in alarm, from node {record['origin']}"
        case "network_clear":
            return "the network is clear" + caveat(record)
        case "neighbor_down":
            return f"neighbour {record['neighbor']} is down: {record['reason']}"
        case "neighbor_up":
            return f"neighbour {record['neighbor']} is up"
        case "neighbor_back":
            return f"neighbour {record['neighbor']} is back"
        case "link_fault":
            return f"neighbour {record['neighbor']} is heard for its alarms, but {record['reason']}"
        case "link_ok":
            return f"the link to neighbour {record['neighbor']} is in order again"
        case "muted":
            until = when_text({"time": record["until"]}, record.get("utc_offset"), record["time"])
            return f"the sensor is muted until {until}"
        case "unmuted":
            return "the mute is over, and the sensor is watched again"
        case "incident" | "incident_joined":
            cause = record.get("cause")
            what = change_text(cause, record["time"]) if cause else "the network has seen a change"
            return f"{'ALARM' if record['event'] == 'incident' else 'ALSO'}: {what}"
        case "incident_over":
            return _end_of_incident(record)
        case "outage" | "outage_over":
            return _outage(record)
        case "test":
            return "TEST: this is a trial of the output, and nothing is wrong"
        case "sensor_fault":
            return f"sensor fault: {record['reason']}"
        case "sensor_ok":
            return "the sensor is working again"
        case "stop":
            return "stopped after {rounds:,} rounds: {readings:,} readings, {skipped:,} skipped".format_map(
                record
            )
    return str(record["event"])


def _end_of_incident(notice: Record) -> str:
    """The least reassuring ending comes first. Only if every sensor has returned is it "back to normal"."""
    reason, cause = notice.get("reason"), notice.get("cause")
    ending = _NOTICE_ENDINGS.get(
        reason, f"the change has ended ({reason})" if reason else "the network is clear"
    )
    if not cause and reason == UNHEARD:
        ending = "part of the network is unheard, so the change may still be there"
    text = f"{'NO NEWS' if reason in (UNHEARD, FAULT) else 'OVER'}: "
    text += f"{sensor_name(cause)}: {ending}" if cause else ending
    others: dict[str, list[str]] = {}
    for sensor in notice.get("sensors", ())[1:]:
        others.setdefault(sensor["reason"], []).append(sensor_name(sensor))
    for why, names in others.items():
        if why == reason:
            text += f", and the same for {_listed(names)}"
        elif why == RETURNED:
            text += f". {_listed(names)} {'has' if len(names) == 1 else 'have'} returned"
        else:
            text += f". {_listed(names)}: {_NOTICE_ENDINGS.get(why, f'the change has ended ({why})')}"
    if unheard := _names(notice, "unheard"):
        text += f". {_listed(unheard)} cannot be heard"
    return text


def _outage(notice: Record) -> str:
    names, begins = _names(notice, "subjects"), notice["event"] == OUTAGE
    has, is_ = ("has", "is") if len(names) == 1 else ("have", "are")
    if notice["what"] == NODE:
        if not begins:
            return f"BACK: {_listed(names)} can be heard again"
        cut_off = _names(notice, "cut_off")
        beyond = f", which also cuts off {_listed(cut_off)}" if cut_off else ""
        return f"OUTAGE: {_listed(names)} {has} gone quiet and cannot be heard{beyond}"
    who = f"the {'sensor' if len(names) == 1 else 'sensors'} of {_listed(names)}"
    if not begins:
        return f"BACK: {who} {is_} giving readings again"
    why = f" ({notice['detail']})" if notice.get("detail") else ""
    return f"OUTAGE: {who} {has} stopped giving usable readings{why}"


def _names(notice: Record, field: str) -> list[str]:
    labels = notice.get("labels", {})
    return [sensor_name({"node": node, "label": labels.get(str(node))}) for node in notice.get(field, ())]


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
