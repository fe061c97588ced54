"""Counters, angles, repeats, and sensors that report only changes."""

import json
from itertools import accumulate
from random import Random

import pytest

import launcher
from sensor_node.sources import opening
from sensor_node.sources.recorded.rounds import rounds_of
from tests.support.sources import Rounds, firsts, replayed, spec_of
from topology.digests import digests
from topology.loading import load


def lines(values):
    return "x\n" + "".join(f"{value}\n" for value in values)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([245, 250, 255, 4, 9], [5, 5, 5, 5]),
        ([65530, 1], [7]),
        ([99990, 99995, 0, 5], [5, 5, 5]),
        ([700, 705, 3, 8], [5, 3, 5]),
        ([700, 705, 0, 715, 720], [5, None, 5, 5]),
        ([700, 705, 400, 405], [5, None, 5]),
        ([700, 705, "nan", 715], [5, None, 5]),
        ([1000.1, 1000.3, 1090.3], [0.2, 90]),
    ],
)
def test_a_counter_gives_its_increase(tmp_path, counts, expected):
    assert firsts(replayed(tmp_path, lines(counts), kind="counter")) == [None, *expected]


def test_a_counters_outage_is_no_surge(tmp_path):
    text = "t,x\n" + "".join(f"{60 * k},{5 * k}\n" for k in [0, 1, 2, 3, 4, 50, 51])
    assert (
        firsts(replayed(tmp_path, text, column="x", time="t", kind="counter", scale=2)) == [None] + [10] * 6
    )


def test_repeats_count_once(tmp_path):
    assert firsts(replayed(tmp_path, lines([1, 1, 1, 2, 2, 3, 3, 3, 3, 3, 3]), repeats=3)) == [1, 2, 3, 3]


def topology_for(folder, text, source, model):
    (folder / "a.csv").write_text(text)
    source = {"type": "file", "path": "a.csv", "column": "x", **source}
    document = {"mode": "replay", "source": source, "model": model, "detector": {"threshold": 15}}
    (folder / "a.json").write_text(json.dumps(document | {"nodes": [{"id": 1}], "edges": []}))
    return load(folder / "a.json")


def alarms(*arguments):
    events = launcher.backtest(topology_for(*arguments)).events
    return [event["round"] for event in events if event["event"] == "alarm"]


@pytest.mark.parametrize(
    "model",
    [{"type": "auto", "smallest_change": 45}, {"type": "gaussian-mean", "mean": 0, "sd": 12, "shift": 45}],
)
def test_wind_that_crosses_north_is_quiet_until_it_turns(tmp_path, model):
    random = Random(1)
    angles = [350, *(round(random.gauss(180 * (k >= 1200), 12)) % 360 for k in range(1300))]
    if model["type"] != "auto":
        angles[1201:] = [(angle - 60) % 360 for angle in angles[1201:]]  # this model watches one side
    (alarm,) = alarms(tmp_path, lines(angles), {"kind": "angle"}, model)
    assert 1201 < alarm < 1215


def test_a_counter_that_wraps_is_quiet_until_its_rate_changes(tmp_path):
    random = Random(2)
    counts = accumulate(random.randint(2, 8) * (3 if k >= 1200 else 1) for k in range(1240))
    (alarm,) = alarms(
        tmp_path, lines(count % 1024 for count in counts), {"kind": "counter"}, {"type": "auto"}
    )
    assert 1200 < alarm < 1215


def test_what_a_reading_means_counts_in_the_digests(tmp_path):
    plain, stated, counter = (
        digests(topology_for(tmp_path, "", source, {"type": "auto"}), False)
        for source in ({}, {"kind": "level"}, {"kind": "counter"})
    )
    assert plain == stated != counter


def test_the_last_value_stands_until_it_is_stale_or_withdrawn(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n0,1\n50,2\n70,unavailable\n90,3\n")
    spec = spec_of(path="a.csv", column="x", time="t", on_change=True, stale_after=30)
    rounds = rounds_of(opening.replay(spec, tmp_path), spec, 10)
    rounds.start_at(rounds.first_period)
    batches = [rounds.take(number) for number in range(1, 11)]
    assert [batch.readings[0][0] if batch.readings else None for batch in batches] == [
        *[1, 1, 1, None, None],
        *[2, 2, None, None, 3],
    ]
    assert "stale_after" in batches[3].fault


def test_a_followed_files_last_value_stands_from_the_start(tmp_path):
    (tmp_path / "a.csv").write_text("x\n" + "1.5\n" * 50_000 + "4\n")
    with Rounds(tmp_path, path="a.csv", follow=True, on_change=True) as rounds:
        rounds.take()
        rounds.take()
    assert rounds.values == [4, 4]
