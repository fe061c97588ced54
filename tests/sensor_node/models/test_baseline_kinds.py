"""The kinds of change, and recovery from whatever happens. Each claim holds on several seeds."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import launcher
from launcher.events.visits import condition_words
from sensor_node.protocol.event_schema import checked
from sensor_node.protocol.sentences import sentence
from tests.support import water
from tests.support.networks import shared_data
from tests.support.processes import of_kind
from tests.support.sites import SEEDS, learnt_quickly, rooms, without_those_of

HISTORY, HOLD = 3000, 300
OFFICE = 2


@cache
def learnt(seed, smallest_change=2, watch=()):
    history = rooms(HISTORY + 2000, 5, seed)[:HISTORY]
    content = learnt_quickly(
        history, false_alarm_every="1y", smallest_change=smallest_change, watch=watch
    ).document
    return {**content, "model": content["model"] | {"hold": HOLD}}


def later(seed, rows):
    return rooms(HISTORY + 2000, 5, seed)[HISTORY : HISTORY + rows].copy()


def changes(result):
    return [(each["node"], each["kind"]) for each in of_kind(result.events, "change")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_spike_of_one_row_is_a_jump(seed):
    frame = later(seed, 200)
    frame.iloc[100, OFFICE] += 3
    result = launcher.backtest(learnt(seed), frame)
    assert changes(result) == [("office", "jump")]
    (change,), (over,) = (of_kind(result.events, kind) for kind in ("change", "change_over"))
    assert "the reading is up in a sudden jump" in sentence(change) and over["reason"] == "returned"
    assert over["largest"]["reading"] == frame.iloc[100, OFFICE]
    assert over["largest"]["time"] == change["since_time"] == frame.index[100].timestamp()
    assert over["largest"]["reading"] - over["largest"]["expected"] == pytest.approx(3, abs=0.4)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", ["oscillation", "noisy"])
def test_an_oscillation_and_a_noisy_sensor_are_noise(shape, seed):
    frame, rows = later(seed, 400), np.arange(150)
    added = (
        0.8 * np.sin(2.1 * rows)
        if shape == "oscillation"
        else np.random.default_rng(seed).normal(0, 0.6, 150)
    )
    frame.iloc[100:250, OFFICE] += added
    result = launcher.backtest(learnt(seed), frame)
    assert {("office", "noise")} <= set(changes(result)) <= {("office", "noise"), ("office", "jump")}
    assert of_kind(result.events, "change", kind="noise")[0]["direction"] == "spread"
    assert result.incidents[-1].over["round"] > 250 and result.incidents[-1].reason == "returned"


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_jump_that_proves_to_be_a_step_is_told_again_and_ends_once(seed):
    frame = later(seed, 300)
    frame.iloc[100:200, OFFICE] += np.linspace(3, 6, 100)
    result = launcher.backtest(learnt(seed), frame)
    assert changes(result) == [("office", "jump"), ("office", "level")]
    (over,) = of_kind(result.events, "change_over")
    assert over["largest"]["reading"] - over["largest"]["expected"] == pytest.approx(6, abs=0.4)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_creep_is_drift(seed):
    frame = later(seed, 1300)
    frame["office"] += np.arange(1300) / 750
    result = launcher.backtest(learnt(seed), frame)
    assert changes(result)[0] == ("office", "drift") and {node for node, _ in changes(result)} == {"office"}
    assert "is up in a slow drift" in sentence(of_kind(result.events, "change")[0])


@pytest.mark.slow
def test_watch_chooses_among_the_kinds():
    frame = later(1, 300)
    frame.iloc[50, 0] += 5
    frame.iloc[100:200, OFFICE] += 4
    assert changes(launcher.backtest(learnt(1, watch=("level", "drift")), frame)) == [("office", "level")]
    only_jumps = launcher.backtest(learnt(1, watch="jump"), frame)
    assert changes(only_jumps) == [("hall", "jump"), ("office", "jump")]
    (over,) = of_kind(only_jumps.events, "change_over", node="office")
    assert over["reason"] == "returned" and over["round"] > 200


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_does_not_become_normal_while_it_grows_and_stays_in_view_when_it_has(seed):
    frame = later(seed, 1900)
    frame["office"] += np.clip(np.arange(1900) - 50, 0, 4 * HOLD) / 100
    events = launcher.backtest(learnt(seed), frame).events
    (over,) = of_kind(events, "change_over")
    assert over["reason"] == "relearnt" and 50 + 4 * HOLD < over["round"] < 50 + 6 * HOLD
    last = of_kind(events, "condition", node="office")[-1]
    assert (last["state"], last["taken_as_normal"]["direction"]) == ("normal", "up")
    assert "But it was still too high" in condition_words(checked(last), None, lambda _: 0)


def cold_store(seed, apart):
    """Two weeks of history and three days more, by the minute. Each fridge defrosts every so many minutes."""
    rng, minutes = np.random.default_rng(seed), np.arange(17 * 1440)
    fridges = {
        f"fridge{at}": 4
        + 0.4 * np.sin(2 * np.pi * minutes / (37 + 3 * at))
        + (3 * np.exp(-((((minutes + 97 * at) % (apart + 9 * at) - 30) / 12) ** 2)) if apart else 0)
        + rng.normal(0, 0.08, len(minutes))
        for at in range(3)
    }
    frame = pd.DataFrame(fridges, index=pd.date_range("2026-01-05", periods=len(minutes), freq="min"))
    return learnt_quickly(frame[: 14 * 1440], false_alarm_every="1y"), frame[14 * 1440 :].copy()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_jump_that_stays_has_not_returned_though_the_sensor_often_leans_as_far(seed):
    network, frame = cold_store(seed, 467)
    frame.iloc[560:, 0] -= 2.5
    events = launcher.backtest(network, frame[:880]).events  # until the next defrost, which hides it
    assert of_kind(events, "change", node="fridge0")[0]["kind"] == "jump"
    assert not of_kind(events, "change_over", node="fridge0")


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_compressor_that_fails_over_days_never_returns_and_is_no_season_for_six_hours(seed):
    network, frame = cold_store(seed, None)
    frame["fridge0"] += 1.8 * np.arange(len(frame)) / 1440
    result = launcher.backtest(network, frame)
    events = result.events
    assert of_kind(events, "change", node="fridge0")[0]["round"] < 12 * 60
    for ended in (each["ended"] for each in of_kind(events, "condition", node="fridge0") if "ended" in each):
        assert ended["reason"] == "relearnt" and ended["until"] - ended["since"] >= 6 * 60
        assert "The fit stopped describing fridge0" in str(result)
    last = of_kind(events, "condition", node="fridge0")[-1]
    assert last["state"] != "normal" or last["taken_as_normal"]["direction"] == "up"


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_step_that_each_trough_of_a_cycle_hides_is_one_change_until_it_is_mended(seed):
    network, frame = cold_store(seed, None)
    frame.iloc[100:400, 0] += 0.6
    events = launcher.backtest(network, frame[:700]).events
    (over,) = of_kind(events, "change_over", node="fridge0")
    assert over["reason"] == "returned" and 400 < over["round"] < 550


def disturbed(frame, how):
    """Returns the sensors that it happens to."""
    everyone, start = set(frame), 50
    match how:
        case "far up" | "far down":
            frame.iloc[start:, OFFICE] += 12 if how == "far up" else -30
        case "pegged":
            frame.iloc[start:, OFFICE] = 85.0
        case "pegged in range":
            frame.iloc[start:, OFFICE] = frame["office"].max() + 1
        case "comes back after the hold":
            frame.iloc[start : start + HOLD + 200, OFFICE] += 6
        case "wild values":
            frame.iloc[start:800:90, OFFICE] = -1e300
        case "all far colder":
            frame.iloc[start:] -= 15
            return everyone
        case "neighbours dead":
            frame.iloc[start : start + 800, [0, 1, 3, 4]] = np.nan
            return everyone - {"office"}
    return {"office"}


@cache
def false_alarms(seed, smallest_change):
    return launcher.backtest(learnt(seed, smallest_change), later(seed, 2000)).incidents


@pytest.mark.slow
@pytest.mark.parametrize("smallest_change", [2, None])
def test_quiet_rooms_keep_to_the_rate(smallest_change):
    """Each seed has a fortnight, at one false alarm a year."""
    count = sum(len(false_alarms(seed, smallest_change)) for seed in SEEDS)
    assert count <= stats.poisson.ppf(0.99, len(SEEDS) * 14 / 365)


@pytest.mark.slow
@pytest.mark.parametrize("smallest_change", [2, None])
def test_a_room_with_no_neighbour_left_keeps_to_the_rate(smallest_change):
    """Each seed has a week, at one false alarm a year."""
    count = 0
    for seed in SEEDS:
        disturbed(frame := later(seed, 1000), "neighbours dead")
        count += len(launcher.backtest(learnt(seed, smallest_change), frame).incidents)
    assert count <= stats.poisson.ppf(0.99, len(SEEDS) * 7 / 365)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("smallest_change", [2, None])
@pytest.mark.parametrize(
    "how",
    [
        *("far up", "far down", "pegged", "pegged in range", "comes back after the hold", "wild values"),
        *("all far colder", "neighbours dead"),
    ],
)
def test_each_disturbance_is_told_blames_no_other_sensor_and_leaves_the_next_change_to_be_caught(
    how, smallest_change, seed
):
    frame, by_chance = later(seed, 1100), false_alarms(seed, smallest_change)
    upset = disturbed(frame, how)
    frame.iloc[1000:1050, 1] += 4
    result = launcher.backtest(learnt(seed, smallest_change), frame)
    before = without_those_of(by_chance, [event for event in result.events if event["round"] <= 1000])
    told_by = "sensor_fault" if how == "neighbours dead" else "change"
    assert {event["node"] for event in of_kind(before, told_by)} == upset
    *earlier, last = (each for each in result.incidents if without_those_of(by_chance, [each.first]))
    assert all(incident.over["round"] < 1000 for incident in earlier)
    assert (
        list(last.changes) == ["kitchen"] and 1000 < last.first["round"] < 1010 and last.reason == "returned"
    )
    if how.startswith(("far", "pegged", "all")):
        assert "returned" not in [incident.reason for incident in earlier]


@cache
def travelling_events(seed):
    """The backtest's events, its score, and the rounds in which the six events begin."""
    tables, starts = water.stations(4300, seed), range(2100, 4200, 400)
    for number, start in enumerate(starts):
        for place, name in list(enumerate(water.STATIONS))[number % 3 :]:
            if number % 2:
                tables[name].iloc[start : start + 100, :2] += [8, -0.5]
            else:
                arrives = start + water.LAG_ROWS * place
                tables[name].iloc[arrives : arrives + 80, 2] -= 0.25 * np.minimum(np.arange(80) / 8, 1)
    index = tables["s1"].index
    network = learnt_quickly(tables, false_alarm_every="60d", until=index[2000])
    labels = [
        {"start": index[start], "end": index[start + 110], "nodes": water.STATIONS[number % 3]}
        for number, start in enumerate(starts)
    ]
    result = launcher.backtest(network, tables, start=index[2000])
    return result.events, result.score(labels, grace=48), [start - 2000 for start in starts]


@pytest.mark.slow
@pytest.mark.parametrize("seed", sorted({*SEEDS, 100}))  # on 100, the last station finds only `noise`
def test_events_that_travel_along_a_network_of_several_channels_are_caught_to_the_last(seed):
    events, score, starts = travelling_events(seed)
    assert score.caught == score.named == len(starts) and score.false_alarms <= 2
    ends, of_chlorine = [each["round"] for each in of_kind(events, "change_over")], starts[::2]
    assert not [end for end in ends for start in of_chlorine if start + 10 < end <= start + 80]


@pytest.mark.slow
def test_events_that_leave_no_sensor_to_judge_by_are_mostly_soon_shown_to_be_over():
    """When every station has changed, the weather may hide their return for a day or two."""
    assert np.median([travelling_events(seed)[1].time_in_alarm for seed in SEEDS]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_season_that_the_fit_does_not_describe_is_told_as_stale_and_comes_to_rest(seed):
    frame = later(seed, 2000)
    frame["office"] += np.minimum(np.arange(2000) / 1000, 1) * 0.8 * np.sin(np.arange(2000) * np.pi / 72)
    result = launcher.backtest(learnt(seed, None), frame)
    stale = of_kind(result.events, "fit_stale", node="office")
    assert len(stale) == 1 and "sensor-launcher relearn" in sentence(stale[0])
    assert not [
        incident for incident in result.incidents if not incident.over or incident.over["round"] > 1500
    ]


def test_with_two_sensors_a_gradual_change_may_be_either_and_a_sudden_one_is_not():
    network, frame = (
        learnt_quickly(rooms(3000, 2)[:2000], false_alarm_every="1y"),
        rooms(3000, 2)[2000:2600].copy(),
    )
    frame.iloc[100:150, 0] += np.minimum(np.arange(50) / 15, 1.5)
    frame.iloc[400:450, 1] += 3
    first, *rest = of_kind(launcher.backtest(network, frame).events, "change")
    assert {first["node"], first["against"]} == {"hall", "kitchen"} and "either of the two" in sentence(first)
    sudden = [(each["node"], each.get("against")) for each in rest if each["round"] > 400]
    assert sudden == [("kitchen", None)] * 2


def weak_changes_caught(seed):
    """Of ten, by the rule that `learn` chooses and by one-shot."""
    readings, starts = np.random.default_rng(seed).normal(size=(3600, 12)), range(2100, 3600, 150)
    for start in starts:
        readings[start : start + 15] += 0.8
    labels, caught = [(start - 1999, start - 1980) for start in starts], {}
    for rule in (None, "one-shot"):
        network = learnt_quickly(readings[:2000], arl=1e4, rule=rule)
        score = launcher.backtest(network, readings[2000:]).score(labels)
        caught[network.detector.rule] = score.caught
        assert score.false_alarms <= 1
    return caught["multiscale"], caught["one-shot"]


@pytest.mark.slow
def test_a_change_too_weak_for_any_one_sensor_is_caught_across_several_eight_times_in_ten():
    together, alone = np.mean(list(map(weak_changes_caught, SEEDS)), axis=0)
    assert together >= 8 and alone <= 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [2, 50])
def test_under_a_quorum_one_broken_sensor_raises_no_alarm_and_two_changed_ones_do(size, seed):
    history, frame = rooms(HISTORY + 2000, 5, seed)[:HISTORY], later(seed, 600)
    content = {**learnt(seed), "detector": {"rule": "multiscale", "quorum": 2}}
    frame.iloc[100:300, OFFICE] += size * np.minimum(np.arange(1, 201) / 6, 1)
    frame.iloc[450:550, :2] += 3
    result = launcher.backtest(learnt_quickly(content, history, false_alarm_every="1y"), frame)
    (incident,) = result.incidents
    assert 450 < incident.first["round"] < 470 and set(incident.changes) == {"hall", "kitchen"}
    assert changes(result)[0][0] == "office"


def test_a_context_sensor_helps_to_predict_and_never_alarms():
    frame = rooms(2600, 2).set_axis(["indoor", "Outdoor (°C)"], axis=1)
    network = learnt_quickly(frame[:2000], false_alarm_every="1y", smallest_change=1, context="outdoor")
    after = frame[2000:].copy()
    after.iloc[50, 1] += 20
    after.iloc[300:400, 0] += np.minimum(np.arange(100) / 10, 1.5)
    result = launcher.backtest(network, after)
    assert changes(result) == [("indoor", "level")] and len(result.incidents) == 1
    assert [node.context for node in network.nodes] == [False, True]


LABELLED = {
    "logan": (["logan"], "2019-04-01", "14d", 24, (32, 15, 0.05)),
    "logan until July": (["logan"], "2019-07-01", "14d", 24, (18, 5, 0.05)),
    "waterworks": (["waterworks"], "2016-08-24", "7d", 60, (41, 19, 0.04)),
    "servers": (["server-1", "server-2", "server-3"], "2020-01-31", "7d", 24, (6, 8, 0.03)),
    "ebro": (["ebro"], "2016-01-01", "30d", 96, (12, 15, 0.02)),
    "samoa": (["samoa"], "2016-01-01", "30d", 24, (4, 13, 0.2)),
    "rivers": (["rivers"], "2001-05-01", "30d", 24, (0, 36, 0.025)),
    "districts": (["districts"], "2022-01-01", "30d", 24, (0, 15, 0.03)),
}


@pytest.mark.slow
@pytest.mark.parametrize("site", LABELLED)
def test_the_events_that_real_sites_owners_labelled(site):
    (names, until, every, grace, (named, false_alarms, in_alarm)), scores = LABELLED[site], []
    for name in names:
        data, labels = (shared_data("labelled") / f"{name}{ending}.csv" for ending in ("", "-events"))
        network = learnt_quickly(data, false_alarm_every=every, until=until, labels=labels)
        scores.append(launcher.backtest(network, start=until).score(labels, grace))
    assert sum(score.named for score in scores) >= named
    assert sum(score.false_alarms for score in scores) <= false_alarms
    assert np.mean([score.time_in_alarm for score in scores]) <= in_alarm


def changes_between(site, until, first, last):
    data = shared_data("labelled") / f"{site}.csv"
    result = launcher.backtest(
        learnt_quickly(data, false_alarm_every="30d", until=until), start=until, until=last
    )
    return [
        each for each in of_kind(result.events, "change") if each["time"] >= pd.Timestamp(first).timestamp()
    ]


@pytest.mark.slow
def test_two_districts_that_rise_together_are_not_taken_for_a_drop_in_a_third():
    named = {each["node"] for each in changes_between("districts", "2022-01-01", "2022-10-08", "2022-10-12")}
    assert named and named <= {"dma9", "dma10"}


@pytest.mark.slow
def test_a_river_gauge_that_is_back_after_months_raises_no_alarm():
    assert not changes_between("rivers", "2001-05-01", "2003-08-01", "2003-08-20")


@pytest.mark.slow
def test_the_cold_store_and_the_rooms():
    folder = shared_data("sites")
    wishes = {"smallest_change": 2, "until": "2026-04-16", "false_alarm_every": "30d", "context": "outdoor"}
    result = launcher.backtest(learnt_quickly(folder / "cold-store.csv", **wishes), start="2026-04-16")
    score = result.score(folder / "cold-store-events.csv", "1d")
    assert score.named == 2 and score.false_alarms <= 3 and score.time_in_alarm <= 0.05
    assert score.delays[0] <= 2 * 86400 and score.delays[1] <= 55 * 60
    wishes = {"smallest_change": 2, "until": "2026-02-16", "false_alarm_every": "1y"}
    result = launcher.backtest(learnt_quickly(folder / "rooms.csv", **wishes), start="2026-02-16")
    (incident,), ends = result.incidents, pd.Timestamp("2026-02-21 09:50").timestamp()
    assert (
        result.score(folder / "rooms-events.csv").delays[0] <= 7200
        and 0 < incident.over["time"] - ends < 12 * 3600
    )


@pytest.mark.slow
def test_kinds_that_are_told_before_the_alarm_belong_to_its_incident():
    content = {**learnt(1), "detector": {"rule": "multiscale", "quorum": 2}}
    network, frame = (
        learnt_quickly(content, rooms(HISTORY + 2000, 5, 1)[:HISTORY], false_alarm_every="1y"),
        later(1, 300),
    )
    frame.iloc[100:250, 0] += 4
    frame.iloc[150:250, 1] += 4
    result = launcher.backtest(network, frame)
    (incident,) = result.incidents
    assert incident.changes["hall"]["kind"] == "jump" and "raised no alarm" not in repr(result)
