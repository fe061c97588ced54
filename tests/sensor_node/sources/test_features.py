"""Features of samples, from WAV files, packets and rows, and the clips around an alarm."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.io import wavfile

import launcher
from launcher.views.report.waveforms import Samples, onset_of
from sensor_node.protocol.readings import Reading
from sensor_node.sources.opening import channels_of, replay
from sensor_node.storage.clips import ClipKeeper
from tests.support import whole_nodes
from tests.support.browser import browser_page
from tests.support.machines import (
    FAULT_S,
    FAULTS,
    HISTORY_S,
    RATE,
    write_growing_unbalance,
    write_machines,
    write_wav,
)
from tests.support.networks import document, shared_data, write
from tests.support.processes import launcher as command
from tests.support.processes import of_kind, printed, until
from tests.support.sites import SEEDS, learnt_quickly
from topology import load
from topology.errors import InputError
from topology.spec.sources import FileSource
from topology.spec.top_level import Clips
from topology.spec.validation import validate

TIMES = np.arange(2 * RATE) / RATE
TONE = 9810 + 1000 * np.sin(2 * np.pi * 203 * TIMES) + np.random.default_rng(1).normal(0, 100, len(TIMES))
ALL = ["rms", "peak", "kurtosis", "band 100-300", "octaves"]


def source(path, **keys):
    return validate(FileSource, {"path": str(path), **keys}, "source")


def read(path, **keys):
    return list(replay(source(path, **keys), path.parent))


def packets(samples, start=1.8e9, size=40):
    """Their times are uneven by a few samples."""
    for at in range(0, len(samples), size):
        late = at // size % 3 * 0.002
        yield json.dumps({"t": start + at / RATE + late, "z": samples[at : at + size].tolist()}) + "\n"


def test_each_feature_agrees_with_scipy(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", RATE, TONE)
    rows = read(path, features=ALL)
    assert [row.time for row in rows] == [0, 0.5, 1, 1.5]
    block = TONE[1000:2000]
    frequencies, density = signal.periodogram(block, RATE, ("tukey", 0.5))
    bands = [(100, 300), *((1000 / 2 ** (n + 1), 1000 / 2**n) for n in range(3))]
    powers = [
        np.trapezoid(density[(low <= frequencies) & (frequencies <= high)], dx=2) for low, high in bands
    ]
    plain = [block.std(), np.abs(block - block.mean()).max(), stats.kurtosis(block, fisher=False)]
    assert rows[1].values[:3] == pytest.approx(plain)
    assert rows[1].values[3:7] == pytest.approx(np.sqrt(powers), rel=0.02)
    assert rows[1].values[3] == pytest.approx(1000 / 2**0.5, rel=0.03)


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4"])
def test_a_wav_gives_its_own_numbers_and_names_its_channels(tmp_path, kind):
    data = np.stack([TONE / 100, TONE / 200], axis=1).astype(kind)
    wavfile.write(path := tmp_path / "a.wav", RATE, data)
    expected = data[:, 1].astype(float) - (128 if kind == "u1" else 0)
    assert [row.values[0] for row in read(path, column=2)] == expected.tolist()
    both = source(path, column=[1, 2], features=["rms", "band 100-300"])
    names = ["1 rms", "1 band 100-300", "2 rms", "2 band 100-300"]
    assert [name for name, _ in channels_of(both, tmp_path)] == names
    assert next(replay(both, tmp_path)).values[2] == pytest.approx(expected[:1000].std())


def test_what_cannot_be_read_gets_an_error_that_names_the_cause(tmp_path):
    write_wav(path := tmp_path / "a.wav", TONE)
    whole = path.read_bytes()
    (tmp_path / "a.csv").write_text("z\n1\n2\n")
    for content, keys, cause in (
        (whole, {"features": ["band 900-1100"]}, "above half the rate"),
        (whole, {"features": ["rms"], "rate": 1000}, "has 2000 samples a second"),
        (whole, {"features": ["loudness"]}, "kurtosis"),
        (whole[:3000], {"features": ["rms"]}, "cut short: it should hold 2 s"),
        (whole[:30], {}, "cut short"),
        (whole[:20] + b"\x11\0" + whole[22:], {"features": ["rms"]}, "compressed"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read(path, **keys)
    with pytest.raises(InputError, match='needs its "rate"'):
        read(tmp_path / "a.csv", features=["rms"])


def test_packets_give_what_a_wav_does_and_a_gap_is_no_knock(tmp_path):
    wavfile.write(tmp_path / "a.wav", RATE, TONE)
    lines, path = list(packets(TONE)), tmp_path / "a.jsonl"
    keys = {"column": "z", "time": "t", "rate": RATE, "features": ALL}
    path.write_text("".join(lines))
    whole = np.array([row.values for row in read(path, **keys)])
    plain = np.array([row.values for row in read(tmp_path / "a.wav", features=ALL)])
    assert whole[:, :7] == pytest.approx(plain[:, :7], rel=0.05)
    path.write_text("".join(lines[:28] + lines[29:62] + lines[63:]))
    rows = read(path, **keys)
    assert rows[1].values[:7] == pytest.approx(whole[1, :7], rel=0.2)
    assert rows[2].partial[:3] == pytest.approx(whole[2, :3], rel=0.1) and np.isnan(rows[2].partial[3:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_three_faults_are_named_by_machine_and_band_and_each_ends(tmp_path, seed):
    write_machines(tmp_path / "machines", seed)
    options = {"features": ["rms", "octaves"], "until": HISTORY_S, "false_alarm_every": "1d"}
    events = launcher.backtest(learnt_quickly(tmp_path / "machines", **options), start=HISTORY_S).events
    for name, (start, band) in FAULTS.items():
        changes, (over,) = of_kind(events, "change", node=name), of_kind(events, "change_over", node=name)
        assert start < changes[0]["time"] <= start + 3 and {each["channel"] for each in changes} == {band}
        assert changes[-1]["time"] < over["time"]
        assert over["reason"] == "returned" and start + FAULT_S < over["time"] < start + FAULT_S + 30


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_growing_unbalance_is_not_excused_by_the_rms_or_the_other_axis(tmp_path, seed):
    write_growing_unbalance(tmp_path / "machines", seed)
    options = {"features": ["rms", "octaves"], "until": HISTORY_S, "false_alarm_every": "30d"}
    events = launcher.backtest(learnt_quickly(tmp_path / "machines", **options), start=HISTORY_S).events
    changes = of_kind(events, "change")
    assert {each["node"] for each in changes} == {"mill"} and not of_kind(events, "change_over")
    last_of_each_axis = {each["channel"][0]: each["channel"][2:] for each in changes}
    assert set(last_of_each_axis.values()) == {"band 15.62-31.25"} and changes[0]["time"] < HISTORY_S + 45


@pytest.mark.slow
def test_live_nodes_agree_with_a_replay_and_all_save_their_own_samples(tmp_path, processes):
    """Only one has a limit that is passed, and the other has no features."""
    plain = {"type": "stdin", "column": "z", "time": "t", "rate": RATE}
    nodes = [
        {"id": 1, "source": plain | {"features": ["rms"]}, "limits": [{"above": 2000}]},
        {"id": 2, "source": plain},
    ]
    keys = {"model": {"type": "auto", "warmup": 10**6}, "clips": {"before": 600, "after": 1}, "source": plain}
    path = write(tmp_path, document([[1, 2]], nodes=nodes, period=0.5, **keys))
    running = [processes.node(node, path, "--state-dir", tmp_path / "state", "--trace") for node in (1, 2)]
    for each in running:
        each.wait_for("neighbor_up")
    sent, start = (
        [(TONE - 9810) * np.repeat([1, 1, 5, 1], 1000), -TONE],
        running[0].wait_rounds(1)["time"] // 1,
    )
    for each, samples in zip(running, sent, strict=True):
        each.popen.stdin.write("".join(packets(samples, start)))
        each.popen.stdin.flush()
    (tmp_path / "sent.jsonl").write_text("".join(packets(sent[0], start)))
    replayed = read(tmp_path / "sent.jsonl", column="z", time="t", rate=RATE, features=["rms"])
    assert running[0].wait_for("change")["reading"] == pytest.approx(max(row.values[0] for row in replayed))
    for node, samples in zip((1, 2), sent, strict=True):
        (found,) = until(lambda node=node: list((tmp_path / f"state/clips/{node}").glob("*.npz")))
        clip = np.load(found)
        assert clip["samples"][:, 0].tolist() == samples.tolist() and clip["rate"] == RATE
        assert list(clip["columns"]) == ["z"] and clip["time"] == pytest.approx(start + TIMES, abs=0.005)
    assert not running[1].seen("change")


@pytest.mark.slow
def test_every_station_saves_its_own_samples_of_the_earthquake(tmp_path, processes):
    """The recordings are fed to live nodes, two seconds of them a round."""
    folder, content = shared_data("quake"), dict(load("quake.json").document)
    origin = pd.Timestamp(json.loads((folder / "facts.json").read_text())["origin"], unit="s", tz="UTC")
    names = [node["id"] for node in content["nodes"]]
    content |= {
        "mode": "live",
        "period": 0.25,
        "source": {"type": "stdin", "column": ["x", "y", "z"]},
        "nodes": [{"id": name} for name in names],
        "clips": {"before": 600, "after": 600},
    }
    path, state = write(tmp_path, content), tmp_path / "state"
    running = {name: processes.node(name, path, "--state-dir", state, "--trace") for name in names}
    for each in running.values():
        each.wait_for("neighbor_up")
    recorded = {name: pd.read_csv(folder / f"{name}.csv", parse_dates=["time"]) for name in names}
    sent = {name: [] for name in names}
    for second in range(-60, 12, 2):
        for name, frame in recorded.items():
            since = (frame["time"] - origin).dt.total_seconds()
            rows = frame[(second <= since) & (since < second + 2)][["x", "y", "z"]]
            running[name].send("".join(json.dumps(row) + "\n" for row in rows.to_dict("records")))
            sent[name] += rows.to_numpy().tolist()
        if second == 0:
            assert not any(each.seen("alarm") for each in running.values())
        running[names[0]].wait_rounds(1)
    for each in running.values():
        each.wait_for("network_alarm")
        each.wait_rounds(2)
    assert not all(each.seen("alarm") for each in running.values())
    for name, each in running.items():
        each.stop()
        (found,) = (state / "clips" / name).glob("*.npz")
        assert np.load(found)["samples"].tolist() == sent[name], name


def test_clips_keep_to_their_span_and_their_size(tmp_path):
    keeper = ClipKeeper(tmp_path, Clips(before=3, after=2, megabytes=0.05), ["z"], 100, 1)
    for second in range(200):
        keeper.add([Reading(None, (float(second),))] * 100, second, 1.8e9 + second)
        if second % 20 == 10:
            keeper.note_alarm(second, 1.8e9 + second)
    clips = sorted(tmp_path.iterdir())
    assert len(clips) > 1 and sum(each.stat().st_size for each in clips) <= 50_000
    assert np.unique(np.load(clips[-1])["samples"]).tolist() == list(range(185, 194))


def test_a_node_with_no_features_loads_no_numpy(tmp_path):
    write_wav(tmp_path / "a.wav", TONE)
    program = (
        "import sys, pathlib, sensor_node.storage.clips, sensor_node.sources.opening as o, topology.spec.sources as s;"
        "assert len(list(o.replay(s.FileSource(path='a.wav'), pathlib.Path()))) == 4000;"
        "assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_read_shows_features(tmp_path):
    write_wav(tmp_path / "a.wav", TONE)
    rows = printed("read", tmp_path / "a.wav", "--feature", "rms", "--feature", "band 100-300")
    assert len(rows) == 4 and rows[0]["values"] == pytest.approx([714, 707], rel=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_weak_tone_beside_a_strong_one_has_an_onset_and_a_steady_machine_has_none(seed):
    times = np.arange(30 * RATE) / RATE
    steady = 5 * np.sin(2 * np.pi * 24.7 * times + 1) + np.random.default_rng(seed).normal(0, 1, len(times))
    tone = (times >= 10.3) * np.sin(2 * np.pi * 340 * times)
    assert onset_of(Samples(times, steady[:, None])) is None
    assert onset_of(Samples(times, (steady + tone)[:, None])) == pytest.approx(10.3, abs=0.1)


def test_the_times_in_a_clip_rise_though_packets_come_unevenly(tmp_path):
    keeper = ClipKeeper(tmp_path, Clips(before=10, after=10), ["z"], 100, 1.0)
    for second, count in enumerate([100, 110, 90, 120, 80]):
        keeper.add([Reading(None, (1.0,))] * count, second, 1.8e9 + second)
    keeper.note_alarm(5, 1.8e9 + 5)
    keeper.close()
    (path,) = tmp_path.glob("*.npz")
    assert np.diff(np.load(path)["time"]) == pytest.approx(0.01, abs=1e-4)


@pytest.mark.slow
def test_the_earthquakes_report_gives_its_onsets_in_order(tmp_path):
    folder, out = shared_data("quake"), tmp_path / "quake.html"
    assert command("backtest", "quake.json", "--data", folder, "--report", out).returncode == 0
    with browser_page() as page:
        page.goto(out.as_uri())
        rows = [each.locator("td").all_inner_texts() for each in page.locator("#waveforms tbody tr").all()]
    facts = json.loads((folder / "facts.json").read_text())
    onsets = {row[0].split()[-1]: pd.Timestamp(row[1], tz="UTC").timestamp() for row in rows if ":" in row[1]}
    distance = {name: np.hypot(*np.subtract(facts["stations"][name], facts["epicentre"])) for name in onsets}
    assert len(rows) == 16 and len(onsets) >= 5 and list(onsets.values()) == sorted(onsets.values())
    assert min(onsets.values()) > facts["origin"] and any(each % 1 for each in onsets.values())
    assert stats.spearmanr(list(onsets.values()), list(distance.values())).statistic > 0.8


@pytest.mark.slow
def test_the_features_of_one_column_make_one_notice_which_names_the_band(tmp_path, monkeypatch):
    monkeypatch.setattr(whole_nodes, "CHANNELS", ("z rms", "z band 250-500"))
    with whole_nodes.Plant(tmp_path, whole_nodes.fitted(whole_nodes.site(["a", "b", "c"], None))) as plant:
        plant.start()
        plant.run(20)
        plant.sensors["a"].offsets = [5, 5]
        plant.run(20)
    assert [(each["event"], each["cause"]["channel"]) for each in plant.phone] == [
        ("incident", "z band 250-500")
    ]
