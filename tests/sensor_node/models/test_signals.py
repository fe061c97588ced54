"""Signals that trouble detectors in the field, through a lone node's core.

The model is `auto` with its defaults, and the threshold is 16.
"""

import json
import math

import numpy as np
import pytest

from sensor_node.core.settings import Thresholds
from sensor_node.core.state_machine import Core
from sensor_node.protocol.readings import Batch
from sensor_node.runtime.core_settings import settings_for
from tests.support.models import make
from tests.support.sites import SEEDS
from topology import parse

each_seed = pytest.mark.parametrize("seed", SEEDS)


def events_of(signal, **settings):
    """(kind, round) of each alarm, fault and their ends, where reading k is round k and NaN is a missing value."""
    rows = np.reshape(signal, (len(signal), -1))
    model = make({"type": "auto", **settings}, rows.shape[1])
    core = Core(settings_for(parse({"nodes": [{"id": 1}]}), 0, live=False), Thresholds(16), model, boot=1)
    events = []
    for number, row in enumerate(rows.tolist(), 1):
        core.begin(number, Batch(skipped=1) if math.isnan(row[0]) else Batch([tuple(row)]))
        kinds = [event.kind for event in core.close()]
        events += [
            (kind, number) for kind in kinds if not kind.startswith(("network", "change", "condition"))
        ]
    return events


def assert_events(signal, *expected, **settings):
    """Each expected event is (kind, earliest round, latest round), and there is no other."""
    events = events_of(signal, **settings)
    assert [kind for kind, _ in events] == [kind for kind, _, _ in expected], events
    assert all(first <= at <= last for (_, at), (_, first, last) in zip(events, expected, strict=True)), (
        events
    )


def noise(seed, count, channels=None):
    return np.random.default_rng(seed).normal(size=(count, channels) if channels else count)


def step(count, start, end=math.inf):
    """1 after `start` readings, up to and including reading `end`."""
    return (np.arange(count) >= start) & (np.arange(count) < end)


def test_a_flicker_of_one_quantum_after_a_constant_warm_up():
    signal = [21.5] * 500 + [21.5, 21.5625] * 1500 + [24] * 300
    assert_events(signal, ("alarm", 3501, 3506))


def test_a_constant_signal_that_jumps_for_the_first_time():
    assert_events([21.5] * 1000 + [24] * 300, ("alarm", 1001, 1040))


@each_seed
def test_slow_drift_through_a_coarse_resolution(seed):
    assert_events(np.round(0.1 * noise(seed, 8000) + 3 * np.sin(np.arange(8000) / 2500)) / 16)


@each_seed
@pytest.mark.parametrize("value", [0.3, -4.0])
def test_a_stuck_sensor_is_a_fault_and_not_an_alarm(seed, value):
    signal = np.where(step(3500, 1000, 3000), value, noise(seed, 3500))
    assert_events(signal, ("sensor_fault", 1100, 1101), ("sensor_ok", 3001, 3001))


@each_seed
def test_a_fall_to_a_constant_is_an_event(seed):
    """The noise decides when it clears, so that must be just when a fall that keeps its noise does."""
    normal, off = 850 + 12 * noise(seed, 1500), step(1500, 900, 990)
    _, (_, cleared) = events_of(normal - 850 * off)
    assert 990 < cleared <= 990 + 100
    assert_events(np.where(off, 0, normal), ("alarm", 903, 905), ("clear", cleared, cleared))


def test_the_fault_names_the_stuck_channel():
    model = make({"type": "auto"}, 2)
    for index, (first, second) in enumerate(noise(0, 800, 2).tolist()):
        model.score((first, 0.25 if index > 600 else second), 0.0)
    assert list(model.stuck) == [1]


@pytest.mark.slow
@each_seed
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (-0.001, 101325)])
def test_units_and_offsets_change_nothing(seed, scale, offset):
    signal = noise(seed, 2500) + 3 * step(2500, 1000, 1200) + 1.5 * step(2500, 2000)
    assert events_of(signal * scale + offset) == events_of(signal) != []


@each_seed
@pytest.mark.parametrize("wild", [12, 1e6, -1e308])
@pytest.mark.parametrize("where", [[0], [250], [499], [500], [800], [0, 1, 2], [100, 300, 600, 700, 900]])
def test_wild_values_neither_alarm_nor_spoil_what_is_learnt(seed, wild, where):
    signal = noise(seed, 1100) + 3 * step(1100, 1000)
    signal[where] = wild
    assert_events(signal, ("alarm", 1001, 1015))


@pytest.mark.parametrize("where", [200, 700])
def test_a_wild_value_is_not_taken_for_the_resolution(where):
    signal = np.array([21.5] * 1000 + [21.5, 21.5625] * 200 + [24] * 100)
    signal[where] = 85000
    assert_events(signal, ("alarm", 1401, 1406))


@each_seed
def test_a_wild_value_does_not_echo_in_correlated_noise(seed):
    signal = correlated(noise(seed, 1500), 0.9)
    signal[1000] = 1e6
    assert_events(signal)


@each_seed
@pytest.mark.parametrize("size", [3, -3])
def test_a_lasting_step_alarms_once_and_becomes_normal_after_the_hold(seed, size):
    signal = noise(seed, 6100) + size * step(6100, 1000, 6000)
    assert_events(signal, ("alarm", 1001, 1015), ("clear", 2000, 2150), ("alarm", 6001, 6015))


@each_seed
def test_the_hold_can_be_set(seed):
    signal = noise(seed, 4500) * (1 + 9 * step(4500, 1000))
    assert_events(signal, ("alarm", 1001, 1020), ("clear", 4000, 4150), hold=3000)


@each_seed
def test_two_steps_are_two_incidents(seed):
    signal = noise(seed, 2500) + 3 * step(2500, 1000, 1200) + 3 * step(2500, 1700, 1900)
    assert_events(
        signal, ("alarm", 1001, 1015), ("clear", 1201, 1300), ("alarm", 1701, 1715), ("clear", 1901, 2000)
    )


@each_seed
def test_a_daily_cycle_is_followed_and_a_step_on_it_is_not(seed):
    count = 3 * 17280 + 100
    cycle = 5 * np.sin(2 * np.pi * np.arange(count) / 17280 + seed)
    assert_events(
        noise(seed, count) + cycle + 3 * step(count, count - 100), ("alarm", count - 99, count - 85)
    )


@each_seed
def test_a_long_warm_up_follows_a_curve(seed):
    cycle = 5 * np.sin(2 * np.pi * np.arange(6000) / 17280 + seed)
    assert_events(noise(seed, 6000) + cycle + 3 * step(6000, 5900), ("alarm", 5901, 5915), warmup=5000)


@each_seed
@pytest.mark.parametrize("size", [3, 100])
def test_a_quick_cycle_is_normal_once_the_warm_up_has_covered_it(seed, size):
    assert_events(noise(seed, 6000) + size * np.sin(2 * np.pi * np.arange(6000) / 1440 + seed), warmup=1440)


@each_seed
@pytest.mark.parametrize("period", [1440, 2880])
def test_a_cycle_is_still_known_after_a_step_has_become_normal(seed, period):
    signal = (
        noise(seed, 9000) + 3 * np.sin(2 * np.pi * np.arange(9000) / period + seed) + 30 * step(9000, 4000)
    )
    assert_events(signal, ("alarm", 4001, 4010), ("clear", 5000, 5100), warmup=period)


@each_seed
@pytest.mark.parametrize("period", [7.3, 50.3])
def test_a_loud_hum_is_normal(seed, period):
    assert_events(noise(seed, 3000) + 50 * np.sin(2 * np.pi * np.arange(3000) / period + seed))


@each_seed
def test_smallest_change_ignores_what_is_under_half_of_it(seed):
    signal = 0.1 * noise(seed, 2100) + 4 * step(2100, 700, 900) + 10 * step(2100, 2000)
    assert_events(signal, ("alarm", 2001, 2015), smallest_change=10)


@each_seed
def test_one_channel_of_several_is_enough(seed):
    signal = noise(seed, 1100, 3) * [1, 100, 0.01]
    signal[1000:, 2] *= 4
    assert_events(signal, ("alarm", 1001, 1040))


@each_seed
def test_channels_together_favour_shaking_on_every_axis(seed):
    signal = noise(seed, 1600, 3)
    signal[700:900, 0] *= 1.5
    signal[1200] = 1e6
    signal[1500:] *= 2
    kind, at = events_of(signal, watch="variance", channels="together")[0]
    assert kind == "alarm" and 1501 <= at <= 1550  # the next test has how seldom it ends by chance


@pytest.mark.parametrize("channels", [1, 3])
def test_a_twofold_spread_is_seldom_said_to_be_over_while_it_lasts(channels):
    signals = [noise(seed, 1000, channels) * (1 + step(1000, 700))[:, None] for seed in range(50)]
    told = [dict(events_of(each, watch="variance", channels="together")) for each in signals]
    assert all("alarm" in each for each in told) and sum("clear" in each for each in told) <= 2


def correlated(white, correlation):
    signal = white.copy()
    for index in range(1, len(signal)):
        signal[index] = correlation * signal[index - 1] + math.sqrt(1 - correlation**2) * white[index]
    return signal


@pytest.mark.parametrize("restart_at", [0, 60, 130, 450, 560])
def test_a_restart_changes_no_score(restart_at):
    keys = {"type": "auto", "warmup": 100, "hold": 200}
    steady, restarted = make(keys, 2), make(keys, 2)
    for index, row in enumerate((noise(0, 700, 2) + 9 * step(700, 300)[:, None]).tolist()):
        if index == restart_at:
            saved, restarted = json.dumps(restarted.learnt(), allow_nan=False), make(keys, 2)
            restarted.restore(json.loads(saved))
        assert restarted.warming_up == (index < 100)
        y = 20.0 * (300 < index < 520)
        assert restarted.score(tuple(row), y) == steady.score(tuple(row), y)


def test_damaged_state_is_refused_whole():
    model = make({"type": "auto", "warmup": 20})
    for value in noise(0, 50).tolist():
        model.score((value,), 0.0)
    good = model.learnt()
    [channel] = good["channels"]
    damaged = [{}, {**good, "version": 2}, {**good, "channels": [channel] * 2}, {**good, "kept": [[1, 2]]}]
    for bad in (None, "1", math.nan, -math.inf, -1e300, [1.0], {"a": 1}):
        damaged += [{**good, key: bad} for key in good]
        damaged += [{**good, "channels": [{**channel, key: bad}]} for key in channel]
    for state in damaged:
        with pytest.raises(ValueError, match="cannot be used"):
            model.restore(state)
        assert model.learnt() == good
