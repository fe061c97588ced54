"""A change that every sensor shares: a boiler that does not start."""

import json
from functools import cache

import pandas as pd
import pytest
from scipy import stats

import launcher
from benchmarks.faulty_links import faulty_links
from sensor_node.protocol.sentences import sentence
from tests.support.networks import free_port, write
from tests.support.offices import BOILER, HISTORY, ROOMS, offices
from tests.support.processes import of_kind, printed
from tests.support.sites import SEEDS, learnt_quickly, rooms, without_those_of
from tests.support.webhook import Webhook

FIRST = BOILER - HISTORY + 1
"""The first round with no heat. Six hours are 24 rounds."""


@cache
def learnt(seed):
    return learnt_quickly(offices(seed)[:HISTORY], false_alarm_every="30d", context="outdoor")


@cache
def false_alarms(seed):
    return launcher.backtest(learnt(seed), offices(seed)[HISTORY:]).incidents


def assert_the_boiler_is_told(events, names):
    """The rate allows a false alarm in the fortnight. A `shared` one has a change at every room."""
    others = [each for each in of_kind(events, "change") if not FIRST < each["round"] <= FIRST + 24]
    days_shared = {each["time"] // 86400 for each in others if each["kind"] == "shared"}
    assert len(days_shared) + sum(each["kind"] != "shared" for each in others) <= 1
    events = [each for each in events if each["round"] > FIRST]
    changes = of_kind(events, "change")
    early = [each for each in changes if each["round"] <= FIRST + 24]
    assert {(each["node"], each["kind"], each["direction"]) for each in early} == {
        (name, "shared", "down") for name in names
    }
    assert all(len(names) / 2 <= each["count"] <= len(names) for each in early)
    assert [each["reason"] for each in of_kind(events, "change_over")][: len(names)] == ["returned"] * len(
        names
    )
    assert min(each["round"] for each in of_kind(events, "change_over")) > FIRST + 48


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_failed_boiler_is_one_incident_and_a_heater_or_a_cold_spell_is_not_shared(seed):
    result = launcher.backtest(learnt(seed), offices(seed, boiler_fails=True)[HISTORY:])
    assert_the_boiler_is_told(result.events, ROOMS)
    assert len(result.incidents) <= 2

    cold = offices(seed, cold_spell=12)[HISTORY:].copy()
    cold.iloc[220:400, 2] += 4
    changes = of_kind(launcher.backtest(learnt(seed), cold).events, "change")
    assert 220 < of_kind(changes, "change", node="room3")[0]["round"] < 230
    changes = without_those_of(false_alarms(seed), changes)
    assert {each["node"] for each in changes if 220 < each["round"] <= 400} <= {"room3"}
    assert len([each for each in changes if each["node"] != "room3"]) <= 1
    assert not of_kind(changes, "change", kind="shared")


@pytest.mark.slow
def test_a_false_shared_change_is_rare_and_never_a_weekend():
    """A working day that is far busier than any in the history may give one. Each seed has a fortnight."""
    shared = [each for seed in SEEDS for each in false_alarms(seed) if each.cause["kind"] == "shared"]
    assert len(shared) <= stats.poisson.ppf(0.99, len(SEEDS) * 14 / 365)
    assert all(pd.Timestamp(each.first["time"], unit="s").day_of_week < 5 for each in shared)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_it_holds_with_messages_lost_and_a_node_dead(seed):
    with faulty_links(0.3, 0):
        result = launcher.backtest(learnt(seed), offices(seed, boiler_fails=True)[HISTORY:])
    assert_the_boiler_is_told([each for each in result.events if each["node"] != ROOMS[0]], ROOMS[1:])


@pytest.mark.slow
def test_real_processes_send_one_notice_with_the_count(tmp_path):
    offices(1, boiler_fails=True)[HISTORY : HISTORY + 340].to_csv(tmp_path / "later.csv")
    content = json.loads(json.dumps(learnt(1).document))
    content["source"] = {"type": "file", "path": "later.csv", "time": "time"}
    for node in content["nodes"]:
        node |= {"source": {"column": node["id"]}, "address": f"tcp://127.0.0.1:{free_port()}"}
        node["model"]["fit"].pop("source", None)
    with Webhook() as phone:
        kinds = ["incident", "incident_joined", "incident_over"]
        content["outputs"] = [{"type": "webhook", "url": phone.url, "events": kinds}]
        assert_the_boiler_is_told(printed("run", write(tmp_path, content), "--outputs"), ROOMS)
    began, over = map(json.loads, phone.taken)
    assert (began["event"], began["cause"]["kind"], began["cause"]["count"]) == ("incident", "shared", 8)
    assert sentence(began).startswith("ALARM: 8 sensors are down together, by ")
    assert (over["event"], over["reason"]) == ("incident_over", "returned")


@pytest.mark.slow
def test_it_is_off_where_the_weather_decides_or_the_user_says_so():
    weather = rooms(3500, 4)
    weather += pd.Series(range(3500), weather.index).map(lambda row: (row // 300) % 3 * 4).to_numpy()[:, None]
    assert learnt_quickly(weather, false_alarm_every="30d").nodes[0].model.fit.shared is None
    chosen = learnt_quickly(offices(1)[:HISTORY], false_alarm_every="30d", context="outdoor", watch="level")
    assert chosen.nodes[0].model.fit.shared is None
