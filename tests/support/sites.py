"""Made-up sites, as tables and as fitted networks."""

import math
import os
from functools import cache, partial
from unittest import mock

import pandas as pd

import launcher
from launcher.design.sample_site import ROOMS, quiet_readings
from launcher.learning import learning

HISTORY = 2000
SEEDS = tuple(map(int, os.environ.get("SENSOR_NODE_TEST_SEEDS", "1 2 3").split()))
"""For claims about `baseline`. Set the variable to try them on others."""


def rooms(rows=3000, count=4, seed=1):
    index = pd.date_range("2025-01-06", periods=rows, freq="10min", name="time")
    return pd.DataFrame(quiet_readings(rows, count, seed), index, ROOMS[:count])


def learnt_quickly(*data, **options):
    """The network that `learn` gives, without the trials that only say what it can catch."""
    with mock.patch.object(learning, "LearnOptions", partial(learning.LearnOptions, reach=False)):
        return launcher.learn(*data, **options)


@cache
def learnt_rooms():
    """Fitted to the first rows of `rooms()`."""
    return learnt_quickly(rooms()[:HISTORY], false_alarm_every="1y", smallest_change=2)


def later_rooms():
    return rooms()[HISTORY:].copy()


def without_those_of(false_alarms, events):
    """The rate allows false alarms. Events during those of the undisturbed readings are not a disturbance's doing."""
    spans = [
        (each.first["round"] - 24, each.over["round"] + 24 if each.over else math.inf)
        for each in false_alarms
    ]
    return [event for event in events if not any(first <= event["round"] <= last for first, last in spans)]


def told(result, *kinds):
    """A further kind of a change that is open is not listed again."""
    found, changed = [], set()
    for event in getattr(result, "events", result):
        kind, node = event["event"], event["node"]
        if kind in kinds and not (kind == "change" and node in changed):
            found.append((kind, node))
        changed = (
            changed | {node} if kind == "change" else changed - {node} if kind == "change_over" else changed
        )
    return found
