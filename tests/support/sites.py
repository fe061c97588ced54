"""Made-up sites, as tables and as fitted networks."""

from functools import cache

import pandas as pd

import launcher
from launcher.design.sample_site import ROOMS, quiet_readings

HISTORY = 2000


def rooms(rows=3000, count=4, seed=1):
    index = pd.date_range("2025-01-06", periods=rows, freq="10min", name="time")
    return pd.DataFrame(quiet_readings(rows, count, seed), index, ROOMS[:count])


@cache
def learnt_rooms():
    """Fitted to the first rows of `rooms()`."""
    return launcher.learn(rooms()[:HISTORY], false_alarm_every="1y", smallest_change=2)


def later_rooms():
    return rooms()[HISTORY:].copy()


def told(result, *kinds):
    return [(event["event"], event["node"]) for event in result.events if event["event"] in kinds]
