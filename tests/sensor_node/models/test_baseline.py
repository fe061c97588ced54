"""`baseline` in the field: missing inputs, wrong clocks, drift and restarts."""

import copy
import json
import random

import numpy as np
import pandas as pd
import pytest

import launcher
from sensor_node.models.registry import build_model
from sensor_node.protocol.readings import Batch
from tests.support.processes import of_kind
from tests.support.sites import SEEDS, later_rooms, learnt_rooms, told
from tests.support.virtual import InStep

OFFICE_ALONE = [("change", "office"), ("change_over", "office")]


def heated(first=500, end=600, size=4):
    frame = later_rooms()
    frame.iloc[first:end, 2] += size
    return frame


@pytest.mark.parametrize("size", [3, -3, 500])
def test_only_the_sensor_that_changed_says_so_from_the_first_reading_on(size):
    result = launcher.backtest(learnt_rooms(), heated(0, 100, size))
    assert told(result, "change", "change_over") == OFFICE_ALONE
    (change,) = of_kind(result.events, "change")
    assert change["round"] < 10 and change["since"] == 1
    assert change["reading"] - change["expected"] == pytest.approx(size, rel=0.15)
    assert {event["cause"]["node"] for event in result.events if "cause" in event} == {"office"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("loss", [0.3, 0.7])
def test_lost_messages_and_uneven_rounds_cause_no_alarm_and_hide_no_change(loss, seed):
    nodes, rng = InStep(learnt_rooms()), random.Random(seed)
    for row in heated().to_numpy():
        nodes.step(
            [Batch([(float(x),)] * rng.choice([0, 1, 1, 3])) for x in row], lambda *_: rng.random() > loss
        )
    assert told(nodes, "change", "change_over") == OFFICE_ALONE
    assert min(alarm["round"] for alarm in of_kind(nodes.events, "alarm")) > 500


@pytest.mark.parametrize("flaw", ["dead", "all dead", "stuck"])
def test_a_faulty_neighbour_causes_no_alarm(flaw):
    frame = later_rooms()
    rows, columns, value = {
        "dead": (slice(100, 700), 0, np.nan),
        "all dead": (slice(100, 900), slice(3), np.nan),
        "stuck": (slice(100, 700), 0, frame.iloc[100, 0]),
    }[flaw]
    frame.iloc[rows, columns] = value
    result = launcher.backtest(learnt_rooms(), frame)
    assert not result.incidents
    assert of_kind(result.events, "sensor_fault", node="hall")


def test_a_change_at_every_sensor_is_caught_if_it_is_far_outside_the_history():
    frame = later_rooms()
    frame.iloc[300:400] -= 15
    (incident,) = launcher.backtest(learnt_rooms(), frame).incidents
    assert (
        incident.first["round"] < 312 and len(incident.changes) == 4 and incident.over["reason"] == "returned"
    )


def test_a_lone_node_uses_the_time_of_day_only_if_its_clock_is_right():
    index, noise = (
        pd.date_range("2025-01-01", periods=3000, freq="10min"),
        np.random.default_rng(0).normal(size=3000),
    )
    frame = pd.DataFrame({"a": 3 * np.sin(np.arange(3000) * np.pi / 72) + 0.1 * noise}, index)
    network, later = launcher.learn(frame[:2000], false_alarm_every="1y"), frame[2000:].copy()
    for hours in (1, 6, -12, -55 * 8760):
        wrong = later.set_axis(later.index + pd.Timedelta(hours=hours))
        assert not launcher.backtest(network, wrong).incidents
    later.iloc[500:550] += 1
    assert len(launcher.backtest(network, later.set_axis(later.index + pd.Timedelta(days=3))).incidents) == 1


def test_a_lasting_change_becomes_normal_and_says_so_without_upsetting_the_neighbours():
    document = learnt_rooms().document
    result = launcher.backtest({**document, "model": document["model"] | {"hold": 200}}, heated(100, None))
    assert told(result, "change", "change_over") == OFFICE_ALONE
    assert {event["reason"] for event in result.events if "reason" in event} == {"relearnt"}


def test_slow_drift_is_followed_and_kept_over_a_restart():
    frame = later_rooms()
    frame["office"] += np.linspace(0, 0.7, len(frame))
    nodes = InStep(learnt_rooms())
    for row in frame.to_numpy():
        nodes.step(row)
    assert not of_kind(nodes.events, "alarm")
    old, spec = nodes.cores[2].model, learnt_rooms().nodes[2].model
    fresh, restored = build_model(spec), build_model(spec)
    restored.restore(json.loads(json.dumps(old.learnt())))
    for model in (old, fresh, restored):
        model.see({room: (frame[room].iloc[-1],) for room in frame}, None, 1001)
    assert restored.expected((20,)) == old.expected((20,))
    assert old.expected((20,))[0] - fresh.expected((20,))[0] > 0.2
    for damaged in ({}, old.learnt() | {"levels": []}, old.learnt() | {"time": "x"}):
        with pytest.raises(ValueError, match="cannot be used"):
            restored.restore(damaged)


def test_a_change_that_ends_in_weather_beyond_the_history_has_returned_all_the_same():
    document = copy.deepcopy(dict(learnt_rooms().document))
    for node in document["nodes"]:
        node["model"]["fit"]["channels"][0]["recorded"] = [0, 1]
    office = later_rooms()["office"].to_numpy()
    coldest = int(office[:500].argmin())
    warmest = coldest + 20 + int(office[coldest + 20 : 900].argmax())
    (incident,) = launcher.backtest(document, heated(coldest, warmest, 2)).incidents
    assert list(incident.changes) == ["office"] and incident.over["reason"] == "returned"
