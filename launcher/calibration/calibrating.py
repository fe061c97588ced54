"""From a false-alarm rate to thresholds, on the model or on quiet recordings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from launcher.calibration.recorded_thresholds import thresholds_on_recordings
from launcher.calibration.round_scores import score_recordings
from launcher.calibration.thresholds import find_thresholds, quiet_network
from launcher.data.labels import Moment
from launcher.data.recording import recording_of
from launcher.simulation.arl import MAX_ARL, Budget
from launcher.simulation.engine.recorded import RoundScores
from launcher.simulation.engine.runs import Limits
from topology.digests import digests
from topology.errors import InputError
from topology.graph.scales import NETWORK, THRESHOLD_KEYS, Scale, as_keys
from topology.loading import as_topology, parse
from topology.network import Topology
from topology.spec.durations import parse_duration
from topology.spec.models import Baseline

CAREFUL = Budget(tolerance=0.03, seconds=40)
QUICK = Budget(tolerance=0.1, seconds=5)
_BEYOND_MEASURE = 1e3 * MAX_ARL


@dataclass(frozen=True)
class Calibrated:
    threshold: float
    """For z."""
    arl: float
    """The mean rounds between false alarms at this threshold."""
    interval: tuple[float, float]
    """Holds the true ARL 95 times in 100."""
    detector: dict[str, Any]
    """The file's `detector` object, with every threshold and the record of this calibration."""
    recorded_rounds: int | None = None
    """The length of the recordings, if it rests on any."""


def calibrate(
    topology: Topology | Mapping[str, Any] | str | Path,
    *,
    arl: float | None = None,
    false_alarm_every: str | None = None,
    data: Any = None,
    seed: int = 0,
    start: Moment = None,
    until: Moment = None,
) -> Calibrated:
    """The thresholds for an ARL in rounds, or for a duration such as "30d".

    `data` holds quiet recordings, in any form that `backtest` takes. Those from `start` and before `until` are used.
    """
    topology = as_topology(topology)
    if any(isinstance(node.model, Baseline) for node in topology.nodes):
        raise InputError(
            f"{topology.name} uses the baseline model, whose threshold is set with its fit, on data that the fit "
            "has not seen. Run: sensor-launcher learn FILE --false-alarm-every 30d --write"
        )
    if data is None and (start is not None or until is not None):
        raise InputError("--from and --until choose a stretch of the recordings, so they go with --data.")
    target_arl(topology, arl, false_alarm_every)
    recordings = None if data is None else score_recordings(recording_of(topology, data, start, until))
    return calibrate_within(CAREFUL, topology, arl, false_alarm_every, recordings, seed)


def calibrate_within(
    budget: Budget,
    topology: Topology,
    arl: float | None,
    every: str | None,
    recordings: RoundScores | None,
    seed: int,
) -> Calibrated:
    target = target_arl(topology, arl, every)
    sequence = np.random.SeedSequence(seed)
    recorded_rounds = None
    if recordings is None:
        limits, estimate = find_thresholds(topology, quiet_network(topology), target, budget, sequence)
        rests_on = "model"
    else:
        limits, estimate, rests_on = thresholds_on_recordings(topology, recordings, target, sequence)
        recorded_rounds = recordings.rounds
    return Calibrated(
        threshold=limits[Scale(NETWORK)],
        arl=min(estimate.arl, _BEYOND_MEASURE),
        interval=(max(estimate.interval[0], 1.0), min(estimate.interval[1], _BEYOND_MEASURE)),
        detector=detector_for(topology, limits, target, rests_on, every),
        recorded_rounds=recorded_rounds,
    )


def target_arl(topology: Topology, arl: float | None, every: str | None) -> float:
    if every is None and arl is not None:
        return arl
    if every is None or arl is not None:
        raise InputError("Give one target: --arl ROUNDS, or --false-alarm-every DURATION, such as 30d.")
    seconds, period = parse_duration(every), topology.round_seconds
    if period is None:
        raise InputError(
            f'{topology.name} has no "period", so a duration has no length in rounds. Add one, or use --arl.'
        )
    return seconds / period


def detector_for(
    topology: Topology, limits: Limits, arl: float, rests_on: str, every: str | None
) -> dict[str, Any]:
    """The file's `detector`, with these thresholds and a record of what they were set for."""
    record: dict[str, Any] = {"arl": round(arl, 3) if arl % 1 else int(arl), "rests_on": rests_on}
    record |= {"false_alarm_every": every} if every else {}
    before = topology.document.get("detector") or {}
    kept = {
        key: value for key, value in before.items() if key not in (*THRESHOLD_KEYS.values(), "calibration")
    }
    detector = kept | as_keys(limits)
    calibrated = parse({**topology.document, "detector": detector}, topology.path)
    return detector | {
        "calibration": record | {"computed_for": digests(calibrated, "false_alarm_every" in record)}
    }
