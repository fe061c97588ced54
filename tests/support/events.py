"""Events and statuses as nodes write them, for tests that need no running node."""

import json

from launcher.views.live.statuses import read_status


def event(kind, node, round_number, time=None, **details):
    usual = {
        "alarm": {"z": 4.0, "threshold": 3.547, "since": round_number - 3, "y": 4.0},
        "stop": {"rounds": round_number, "readings": round_number, "skipped": 0},
        "neighbor_down": {"reason": "not heard for 10 rounds"},
    }
    return {"event": kind, "node": node, "round": round_number, "time": time} | usual.get(kind, {}) | details


def episode(node, start, end, clock=None, **details):
    """A node's alarm from start to end. With a `clock`, round r is at that time plus r."""
    first, last = (None, None) if clock is None else (clock + start, clock + end)
    return [
        event("alarm", node, start, first, **details),
        event("network_alarm", node, start, first, origin=node),
        event("clear", node, end, last),
        event("network_clear", node, end, last),
    ]


def lines(events, prefix=""):
    return "".join(f"{prefix}{json.dumps(each)}\n" for each in events)


def status_frame(node, **changes):
    content = {"version": 1, "node": node, "round": 7, "time": None, "y": 0.5, "z": 1.0}
    content |= {"scale": "network", "statistic": 1.0, "threshold": 4.0, "fault": None, "readings": []}
    content |= {"alarm": False, "network_alarm": False, "warming_up": False}
    content |= {"neighbors_up": [], "neighbors_down": []}
    return b"w/" + json.dumps(content | changes).encode()


def status(node, **changes):
    return read_status(status_frame(node, **changes), node)
