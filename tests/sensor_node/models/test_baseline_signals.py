"""Signals that are not smooth weather. A change is told at its own sensor, and ends only once it is gone."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import launcher
from sensor_node.models.baseline.absence import DailyAbsence
from sensor_node.protocol.sentences import sentence
from tests.support import signals
from tests.support.processes import of_kind
from tests.support.sites import SEEDS, learnt_quickly, rooms, without_those_of

CASES = {
    "solar": (signals.solar, "gain"),
    "solar asleep": (partial(signals.solar, asleep=True), "gain"),
    "rain": (signals.rain, "gain"),
    "tide": (signals.tide, "gain"),
    "compressor off": (partial(signals.compressor, fault="off"), "quiet"),
    "compressor on": (partial(signals.compressor, fault="on"), "quiet"),
    "compressor short": (partial(signals.compressor, fault="short"), "noise"),
}

pytestmark = pytest.mark.slow


@cache
def learnt(make, seed, every="90d"):
    case = make(seed)
    return case, learnt_quickly(case.frame[case.frame.index < case.until], false_alarm_every=every)


def moment(event):
    return pd.Timestamp(event["time"], unit="s")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_a_fault_is_one_change_at_its_own_sensor_that_lasts_until_it_is_mended(name, seed):
    make, kind = CASES[name]
    case, network = learnt(make, seed)
    events = launcher.backtest(network, case.frame[case.until :]).events
    changes, (over,) = of_kind(events, "change"), of_kind(events, "change_over")
    assert {change["node"] for change in changes} == {case.node}
    assert case.start < moment(changes[0]) <= case.due
    assert kind in {change["kind"] for change in changes}
    assert over["reason"] == "returned" and moment(over) > case.end
    assert not of_kind(events, "sensor_fault")


def test_the_new_kinds_are_put_into_words():
    for name, words in (
        ("solar", "swings less than its neighbours say"),
        ("compressor on", "has stopped varying"),
    ):
        make, kind = CASES[name]
        case, network = learnt(make, SEEDS[0])
        (change,) = of_kind(launcher.backtest(network, case.frame[case.until :]).events, "change", kind=kind)
        assert words in sentence(change)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stuck_sensor_is_not_told_as_quiet_when_it_comes_to_life(seed):
    case = signals.compressor(seed, fault="on")
    # A sensor that often repeats a value is never taken to be stuck, so these do not round theirs.
    exact = case.frame + np.random.default_rng(seed).normal(0, 0.03, case.frame.shape)
    network = learnt_quickly(exact[exact.index < case.until], false_alarm_every="90d")
    frame = exact[case.until : case.start][:-1].copy()
    wakes = 400 + np.argmax(frame["a"][400:] < 3)  # while the compressor is off, as it seemed to be
    frame.iloc[100:wakes, 0] = frame["a"].iloc[wakes] + 0.01
    events = launcher.backtest(network, frame).events
    (back,) = of_kind(events, "sensor_ok", node="a")
    assert not [each for each in of_kind(events, "change") if each["round"] >= back["round"]]


def test_a_sensor_that_sleeps_at_night_is_at_fault_if_it_is_absent_by_day():
    case, network = learnt(CASES["solar asleep"][0], SEEDS[0])
    frame = case.frame[case.until : case.start].copy()
    frame.loc["2025-04-01 11:00":"2025-04-01 23:00", "roof"] = np.nan
    frame.loc["2025-04-03", "barn"] = np.nan
    faults = of_kind(launcher.backtest(network, frame).events, "sensor_fault")
    assert [(each["node"], moment(each).day) for each in faults] == [("roof", 1), ("barn", 3)]
    assert all(moment(each).hour < 15 for each in faults)


def test_a_daily_absence_follows_the_seasons():
    _, network = learnt(CASES["solar asleep"][0], SEEDS[0])
    absence = DailyAbsence(network.nodes[0].model.fit.absence)
    for day in range(100):  # the night grows by six hours
        dusk, dawn = (day * 24 + 18.5 - 0.03 * day) * 3600, (day * 24 + 29.5 + 0.03 * day) * 3600
        assert absence.covers(dusk) and absence.covers(dawn) and not absence.covers((day * 24 + 12) * 3600)
        absence.follow(dusk, dawn)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_start_or_a_gap_on_a_smooth_cycle_is_no_jump(seed):
    case, network = learnt(signals.tide, seed)
    frame = case.frame[case.until : case.start][:-1]
    for first in range(0, 50, 7):
        assert not of_kind(launcher.backtest(network, frame[first : first + 60]).events, "change")
    gappy = frame.copy()
    for number, length in enumerate((1, 2, 3, 5, 8, 12, 20)):
        gappy.iloc[20 + 47 * number : 20 + 47 * number + length, number % 3] = np.nan
    assert not of_kind(launcher.backtest(network, gappy).events, "change")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_timetable_keeps_ordinary_days_well_under_the_threshold(seed):
    case, network = learnt(signals.weekdays, seed, "30d")
    result = launcher.backtest(network, case.frame[case.until :])
    changes = of_kind(result.events, "change")
    assert {change["node"] for change in changes} == {"office"} and case.start < moment(
        changes[0]
    ) <= case.due
    assert moment(changes[-1]) <= case.end + pd.Timedelta("1h")
    assert all(miss["level"] < 0.8 for miss in result.near_misses)


def test_a_timetable_keeps_local_time_when_the_clocks_change():
    frame = signals.weekdays(1).frame[:"2025-04-04"].tz_localize("Europe/Paris", nonexistent="NaT")
    frame = frame[frame.index.notna()]
    network = learnt_quickly(frame[:"2025-03-26"], false_alarm_every="1y")
    assert all(node.model.fit.timetable for node in network.nodes)
    assert not launcher.backtest(network, frame["2025-03-27":]).incidents


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lasting_step_of_just_over_half_the_smallest_change_stays_open(seed):
    frame = rooms(4100, 5, seed)
    network, later = (
        learnt_quickly(frame[:3000], false_alarm_every="1y", smallest_change=2),
        frame[3000:].copy(),
    )
    later.iloc[50:950, 2] += 1.2
    events = launcher.backtest(network, later).events
    (over,) = of_kind(events, "change_over")
    assert of_kind(events, "change")[0]["round"] < 100
    assert (over["node"], over["reason"]) == ("office", "returned") and over["round"] > 950


@pytest.mark.parametrize("seed", SEEDS)
def test_a_probe_that_reads_zero_never_counts_as_normal(seed):
    frame = rooms(4500, 5, seed)
    network, later = learnt_quickly(frame[:3000], false_alarm_every="30d"), frame[3000:].copy()
    later.iloc[50:, 2] = np.nan
    by_chance = launcher.backtest(network, later).incidents
    later.iloc[50:, 2] = 0.0
    events = [each for each in launcher.backtest(network, later).events if each["round"] > 50]
    assert of_kind(events, "change", node="office")[0]["round"] < 55
    assert {each["node"] for each in of_kind(without_those_of(by_chance, events), "change")} <= {"office"}
    assert {each["reason"] for each in of_kind(events, "change_over", node="office")} <= {"fault"}


def hump(rows, size):
    return size * np.sin(np.linspace(0, np.pi, rows)) ** 2


@pytest.mark.parametrize("seed", sorted({*SEEDS, 91}))  # on 91, the stretch displaces the slow level later
@pytest.mark.parametrize("spoilt", ["one hump", "ten humps", "noise"])
def test_a_hump_is_a_level_whatever_one_stretch_of_the_history_holds(spoilt, seed):
    frame = rooms(4500, 5, seed)
    frame.iloc[700:1100, 2] += {
        "one hump": np.pad(hump(100, 5), 150),
        "ten humps": np.tile(np.pad(hump(20, 3), 10), 10),
        "noise": np.random.default_rng(seed).normal(0, 0.7, 400),
    }[spoilt]
    network, later = (
        learnt_quickly(frame[:4000], false_alarm_every="30d"),
        frame[4000:].copy(),
    )
    later.iloc[200:260, 2] += hump(60, 1.5)
    changes = of_kind(launcher.backtest(network, later).events, "change", node="office", kind="level")
    assert [200 < change["round"] < 260 for change in changes] == [True]


@pytest.mark.parametrize("seed", SEEDS)
def test_labelled_humps_give_the_false_alarms_to_humps(seed):
    frame, starts = rooms(4000, 5, seed), (500, 1300, 2400, 3300)
    for start in starts:
        frame.iloc[start : start + 60, 2] += hump(60, 2)
    spans = [{"start": frame.index[start], "end": frame.index[start + 60]} for start in starts]
    guided = learnt_quickly(
        frame, false_alarm_every="30d", labels=[span | {"nodes": "office"} for span in spans]
    )
    plain = learnt_quickly(rooms(4000, 5, seed), false_alarm_every="30d")
    keen, usual = (each.nodes[2].model.fit.channels[0].kinds["hump"].weights[1] for each in (guided, plain))
    assert keen > 1.3 * usual
