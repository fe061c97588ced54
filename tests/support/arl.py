"""The ARL by plain Monte Carlo, without the long wait for the last few runs."""

import numpy as np

from launcher.simulation.engine.runs import SimulatedNetwork
from launcher.simulation.first_alarm import alarm_rounds
from topology.graph.scales import thresholds_in


def brute_force_arl(topology, runs, rounds, faults=None):
    """Rounds lived for each first alarm. They come at a steady rate, so this is the mean wait for one."""
    rule = topology.detector.rule
    limits = thresholds_in(topology.detector, rule, map(len, topology.neighbors))
    firsts = alarm_rounds(
        SimulatedNetwork(topology, rule, faults), limits, {}, runs, np.random.SeedSequence(0), rounds
    )
    return np.minimum(firsts, rounds).sum() / np.isfinite(firsts).sum()
