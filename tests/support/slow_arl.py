"""False alarms and delays of the nodes' own code over slow links. `python -m tests.support.slow_arl` prints them."""

import itertools
import statistics

from benchmarks.networks import small_networks, with_rule
from benchmarks.tables import head, row
from tests.support.processes import of_kind
from tests.support.virtual import Field

LAGS = (0.6, 0.75, 10)
"""In periods, each way: in time, at the edge, and far too slow to average over."""


def _first_alarm(field, end):
    while not (alarms := of_kind(field.events, "alarm")) and field.now < end:
        field.run(5)
    return alarms[0]["time"] if alarms else None


def arl(topology, lag, periods):
    """Periods lived for each false alarm. After each, the nodes start afresh, one after another."""
    lived = 0.0
    for seed in itertools.count():
        field = Field(topology, seed, delay=0.003, lag=lag)
        if (time := _first_alarm(field, periods - lived)) is None:
            return periods / max(seed, 1)
        lived += time


def mean_delay(topology, lag, runs):
    """Periods to the first alarm when every sensor changes, once the links have been timed."""
    delays = []
    for seed in range(runs):
        field = Field(topology, seed, delay=0.003, lag=lag)
        field.run(20 + 4 * lag)
        if not of_kind(field.events, "alarm"):
            field.mean, began = 1.0, field.now
            delays.append(_first_alarm(field, float("inf")) - began)
    return statistics.mean(delays)


if __name__ == "__main__":
    head("ARL / delay", *(f"{lag:g} periods each way" for lag in LAGS))
    for name, rule in (("line", "consensus"), ("line", "multiscale"), ("K4", "consensus")):
        calibrated = with_rule(small_networks()[name], rule, 1000)
        figures = ((arl(calibrated, lag, 40_000), mean_delay(calibrated, lag, 60)) for lag in LAGS)
        row(f"{name}, `{rule}`", *(f"{round(rounds, -1):,.0f} / {delay:.1f}" for rounds, delay in figures))
