"""How an event reads as a line of text."""

import time

from sensor_node.vocabulary.events import Record

SCALE_NAMES = {
    "network": "network",
    "own": "own-sensor",
    "neighborhood": "neighbourhood",
    "two_hop": "two-hop",
}


def readable(record: Record) -> str:
    """An event as one line for a person."""
    moment = "" if record["time"] is None else f"{clock_text(record['time'])}  "
    return printable(f"{moment}round {record['round']:<6} node {record['node']}  {sentence(record)}")


def clock_text(seconds: float) -> str:
    """A time in UTC. Small numbers are seconds from the start of a recording, and stay so."""
    if not 1e8 < seconds < 1e11:
        return f"{seconds:.10g} s"
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(seconds)) + f".{int(seconds * 1000) % 1000 // 100}Z"


def scale_text(scale: str) -> str:
    return f"the {SCALE_NAMES.get(scale, scale)} scale"


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or change its colours."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def sentence(record: Record) -> str:
    """What an event says, without its node and time."""
    match record["event"]:
        case "ready":
            warming_up, alarm = bool(record.get("warming_up")), bool(record.get("alarm"))
            return "ready" + ", and warming up" * warming_up + ", and still in alarm" * alarm
        case "state":
            return f"y = {record['y']:.3f}  z = {record['z']:.3f}"
        case "alarm":
            what = f"z = {record['z']:.3f}"
            if "scale" in record and "statistic" in record:
                what = f"{record['statistic']:.3f} at {scale_text(record['scale'])}"
            return f"ALARM: {what}, threshold {record['threshold']:g}; the change began near round {record['since']}"
        case "reached":
            return f"the event has reached this node's own sensor: y = {record['y']:.3f}"
        case "clear":
            return "clear"
        case "network_alarm":
            return f"the network is in alarm, from node {record['origin']}"
        case "network_clear":
            return "the network is clear"
        case "neighbor_down":
            return f"neighbour {record['neighbor']} is down: {record['reason']}"
        case "neighbor_up":
            return f"neighbour {record['neighbor']} is up"
        case "neighbor_back":
            return f"neighbour {record['neighbor']} is back"
        case "muted":
            return f"the sensor is muted until {clock_text(record['until'])}"
        case "unmuted":
            return "the mute is over, and the sensor is watched again"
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
