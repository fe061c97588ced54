"""Histories that are not one regime: a lasting step, a series that ends or begins, angles, and a change of pace."""

import logging
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import launcher
from launcher.data.columns import LayoutOptions
from launcher.learning.fitting.lasting_steps import lasting_steps
from launcher.learning.fitting.smoothing import centered_mean
from launcher.learning.learning import LearnOptions, learn_from
from launcher.learning.training_data import training_data
from tests.support.processes import of_kind
from tests.support.sites import SEEDS

UNTIL, SWAP, FAULT = "2025-06-30", pd.Timestamp("2025-06-13 09:00"), pd.Timestamp("2025-07-05")
ROOMS = ["shop", "store", "office"]


def rooms(seed, days=38, pace="30min"):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2025-06-02", pd.Timestamp("2025-06-02") + pd.Timedelta(days=days), freq=pace)
    elapsed = ((index - index[0]) / pd.Timedelta("1D")).to_numpy()
    weather = 2 * np.sin(2 * np.pi * elapsed) + np.interp(elapsed, range(days + 1), rng.normal(size=days + 1))
    values = weather[:, None] + [21, 15, 19] + rng.normal(0, 0.1, (len(index), 3))
    return pd.DataFrame(values, index.rename("time"), ROOMS).round(2)


def read(data, until=UNTIL, **layout):
    return training_data(None, data, LayoutOptions(**layout), until=until)


def learnt(data, until=UNTIL, **options):
    return learn_from(data, None, LayoutOptions(), LearnOptions("30d", until=until, **options))


def blamed(result, data, start=UNTIL):
    incidents = launcher.backtest(result.topology, data, start=start).incidents
    return [(each.cause["node"], each.first["time"] >= FAULT.timestamp()) for each in incidents]


def steps_in(frame):
    history = read(frame).history
    return [
        (history.ids[each.node], frame.index[each.round - 1], pytest.approx(each.size, abs=0.1))
        for each in lasting_steps(history)
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sensors", [2, 3])
@pytest.mark.parametrize("size", [-1.0, 6.0])
def test_a_lasting_step_is_found_at_its_own_sensor(seed, sensors, size):
    frame = rooms(seed).iloc[:, :sensors].copy()
    assert steps_in(frame) == []
    frame.loc[SWAP:, "store"] += size
    assert steps_in(frame) == [("store", SWAP, size)]


def test_steps_at_two_sensors_are_both_found():
    frame, later = rooms(0), SWAP + pd.Timedelta("8D")
    frame.loc[SWAP:, "store"] += 2
    frame.loc[later:, "shop"] -= 3
    assert steps_in(frame) == [("store", SWAP, 2), ("shop", later, -3)]


@pytest.mark.parametrize("what", ["an event", "weekends", "a creep", "weather"])
def test_what_does_not_last_or_is_not_sudden_is_no_step(what):
    frame = rooms(1)
    if what == "an event":
        frame.loc[SWAP : SWAP + pd.Timedelta("40h"), "store"] += 3
    elif what == "weekends":
        frame.loc[frame.index.day_of_week > 4, "store"] -= 3
    elif what == "a creep":
        frame["store"] += np.linspace(0, 3, len(frame))
    else:
        frame.loc[SWAP:] += 3
    assert steps_in(frame) == []


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_replaced_sensor_is_watched_as_keenly_as_the_others(seed):
    frame = rooms(seed)
    frame.loc[SWAP:, "store"] += 1.5
    frame.loc[FAULT:, "store"] += 1
    result = learnt(frame)
    assert "store reads 1.5 higher from 2025-06-13 09:00" in " ".join(result.warnings())
    assert not result.events and max(each.smallest.size for each in result.study.each) < 0.4
    assert [node for node, is_after in blamed(result, frame) if is_after] == ["store"]


def renamed(seed):
    frame = rooms(seed)
    frame["store_2"] = frame.store.where(frame.index >= SWAP) + 0.4
    frame["store"] = frame.store.where(frame.index < SWAP)
    return frame


def test_a_series_that_never_reads_again_is_no_node_and_one_that_comes_back_is():
    frame = renamed(0)
    training = read(frame)
    assert training.history.ids == ["shop", "office", "store_2"]
    assert "never reads again" in dict(training.left_out)["store"]
    assert "store_2 at 2025-06-13 09:00" in " ".join(training.notes)
    assert "store" in read(frame, keep=["store"]).history.ids
    frame.loc[FAULT:, "store"] = frame.shop - 6 + frame.store_2 / 9
    assert "store" in read(frame).history.ids


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_new_id_dulls_no_sensor(seed):
    assert max(each.smallest.size for each in learnt(renamed(seed)).study.each) < 0.5


def vanes(seed, names):
    rng, index = np.random.default_rng(seed), rooms(0).index
    wind = 350 + 60 * np.sin(np.arange(len(index)) / 40 + seed) + rng.normal(0, 8, len(index))
    return pd.DataFrame(wind[:, None] + rng.normal(0, 3, (len(index), 3)), index, names)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("names", [["a_wind_dir", "b_wind_dir", "c_wind_dir"], ["a", "b", "c"]])
@pytest.mark.parametrize("seed", SEEDS)
def test_angles_are_found_and_the_vane_that_slips_is_named(names, seed):
    frame = vanes(seed, names)
    frame.loc[FAULT:, names[1]] += 40
    frame = frame.round() % 360
    result = learnt(frame, reach=False)
    assert {node.source.kind for node in result.topology.nodes} == {"angle"}
    assert [node for node, is_after in blamed(result, frame) if is_after] == [names[1]]


def test_a_machine_that_switches_is_no_angle_and_a_vane_beside_a_speed_is_its_own_node():
    frame = rooms(0)
    on = np.arange(len(frame)) // 7 % 2
    power = on * (frame.shop * 2 + 310).clip(upper=359)
    masts = {
        name: pd.DataFrame({"direction": vanes(at, ROOMS).shop.round() % 360, "power": power - at * on})
        for at, name in enumerate("ab")
    }
    masts["b"]["power"] = masts["b"].power.to_numpy()[::-1]
    kinds = {node.id: node.source.kind for node in read(masts).topology.nodes}
    assert kinds == {"a": "level", "b": "level", "a.direction": "angle", "b.direction": "angle"}


def two_paces(seed):
    """As Home Assistant exports: hourly means, and for the last days each state as it changed."""
    states = rooms(seed, pace="10min")
    states.loc[FAULT:, "store"] += 1
    states, recent = states.round(1), pd.Timestamp("2025-06-27")
    rows = []
    for room in ROOMS:
        raw = states[room][recent:]
        means = states[room][states.index < recent].resample("h").mean()
        rows.append(pd.concat([means, raw[raw.diff() != 0]]).to_frame("state").assign(entity_id=room))
    return pd.concat(rows).reset_index()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_of_pace_is_said_and_allowed_for(seed):
    frame, until = two_paces(seed), "2025-07-02"
    training = read(frame, until)
    assert "The pace changes at 2025-06-27 00:00" in " ".join(training.notes)
    assert training.history.period_s == 3600 and training.topology.nodes[0].source.on_change
    assert ("store", True) in told_after_two_paces(seed)


@cache
def told_after_two_paces(seed):
    """Each change's sensor, and whether it came after the fault began."""
    frame, until = two_paces(seed), "2025-07-02"
    events = launcher.backtest(learnt(frame, until, reach=False).topology, frame, start=until).events
    return {(each["node"], each["time"] >= FAULT.timestamp()) for each in of_kind(events, "change")}


@pytest.mark.slow
def test_the_rate_holds_after_a_change_of_pace():
    """Each seed has eight days, at one false alarm in thirty."""
    count = sum(len(told_after_two_paces(seed) - {("store", True)}) for seed in SEEDS)
    assert count <= stats.poisson.ppf(0.95, len(SEEDS) * 8 / 30)


def test_after_a_logger_slows_down_only_its_single_readings_are_learnt():
    frame = rooms(0, pace="5min")
    training = read(frame[(frame.index < SWAP) | (frame.index.minute % 30 == 0)])
    assert training.history.period_s == 1800 and training.history.place(0) == SWAP.timestamp()


@pytest.mark.parametrize("date", ["2036-02-07", "2001-01-01"])
def test_a_row_dated_far_from_the_rest_is_left_out_and_named(date):
    frame = rooms(0)
    training = read(pd.concat([frame, frame.iloc[:1].set_axis(pd.DatetimeIndex([date], name="time"))]), None)
    assert training.history.ids == ROOMS and len(training.history) == len(frame)
    ((name, _),) = training.left_out
    assert date in name


def test_a_flaw_in_every_column_is_said_once(tmp_path, caplog):
    frame = rooms(0)
    for at in range(3):
        frame.iloc[10 + at, at] = np.nan
    frame.to_csv(tmp_path / "site.csv")
    with caplog.at_level(logging.WARNING):
        read(tmp_path / "site.csv")
    (said,) = caplog.messages
    assert "the value is missing" in said and "2 more times" in said


def test_trials_are_left_out_where_nothing_shows_them_and_the_network_is_the_same(caplog):
    frame = rooms(0, days=10)
    with caplog.at_level(logging.WARNING):
        unshown = launcher.learn(frame, false_alarm_every="30d")
    with caplog.at_level(logging.INFO):
        shown = launcher.learn(frame, false_alarm_every="30d")
    assert shown.document == unshown.document and "Its delay  Jump" in caplog.text


@pytest.mark.slow
def test_a_step_of_the_stated_reach_is_caught_nine_times_in_ten_on_fresh_data():
    """Each step has a run of its own, since a model that has met many steps is no longer the one that was tried."""
    caught = []
    for seed in range(5):
        frame = rooms(seed)
        result, later = learnt(frame), frame[UNTIL:]
        for number in range(12):
            sensor, start = number % 3, 20 + 33 * number
            trial = later[: start + result.study.wait_rounds + 1].copy()
            trial.iloc[start:, sensor] += result.study.each[sensor].smallest.size * (-1) ** number
            events = launcher.backtest(result.topology, trial).events
            told = [each["node"] for each in events if each["event"] == "change" and each["round"] > start]
            caught.append(ROOMS[sensor] in told)
    print(f"caught {sum(caught)} of {len(caught)}")
    assert np.mean(caught) >= 0.9


@pytest.mark.parametrize("width", [1, 12, 25, 100])
def test_a_centered_mean_is_the_convolutions_even_after_a_wild_value(width):
    values = np.random.default_rng(0).normal(size=100)
    values[3] = 1e30
    total, count = (np.convolve(each, np.ones(width), "same") for each in (values, np.ones(100)))
    np.testing.assert_allclose(centered_mean(values, width), total / count)
