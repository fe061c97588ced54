"""What a release wrote opens, whole, in this version."""

import json
import random
import shutil

import pytest

from launcher.views.live.statuses import read_status
from sensor_node.protocol.between_rounds import FAREWELL, decode_flash, decode_probe, probe_topic
from sensor_node.protocol.message import decode
from sensor_node.protocol.readings import Batch
from sensor_node.storage.requests import Requests
from tests.promises.record import RELEASES
from tests.support.live_site import LEVELS, Sensors, with_free_ports
from tests.support.processes import launcher, of_kind, printed
from tests.support.virtual import make_core
from tests.support.webhook import Webhook
from topology import load


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def events_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def holds(now, before):
    """Whether an event has all that it had before. It may have more."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    return now == pytest.approx(before)


def test_its_topologies_are_valid_and_still_count_as_calibrated(release):
    files = sorted((release / "topologies").iterdir())
    assert len(files) >= 3
    for path in files:
        (checked,) = printed("check", path)
        written = json.loads(path.read_text())
        assert (checked["nodes"], checked["edges"]) == (len(written["nodes"]), len(written["edges"]))
        assert checked["warnings"] == []


@pytest.mark.slow
def test_its_open_alarm_learnt_model_and_waiting_events_are_taken_up(release, tmp_path, processes):
    state = shutil.copytree(release / "state", tmp_path / "state")
    waiting = [json.loads(path.read_text())["event"] for path in sorted(state.rglob("*outbox/*/0*.json"))]
    assert [event["event"] for event in waiting] == ["alarm", "network_alarm"]
    with Webhook() as hook:
        node = processes.node(1, state / "net.json", "--state-dir", state / "folder", env={"HOOK": hook.url})
        ready = node.wait_for("ready")
        assert ready["alarm"] and "warming_up" not in ready
        assert hook.wait_for(2) == waiting
        noise = random.Random(2)
        node.send("".join(f"{noise.gauss(20, 0.5):.3f}\n" for _ in range(40)))
        assert hook.wait_for(3)[2]["event"] == "clear"  # so it still knows that 20 is normal
        node.stop()
    assert not node.seen("alarm")
    assert not list(state.rglob("*.damaged*"))


def test_its_round_message_is_heard(release):
    message = decode(bytes.fromhex((release / "frames" / "round.hex").read_text()))
    core = make_core(load(release / "frames" / "net.json"), 1)
    core.begin(message.round, Batch([(0.0,)]))
    core.hear(core.links[0], message)
    events = {event.kind: event.details for event in core.close()}
    assert core.z == pytest.approx(message.s / 2)
    assert events["neighbor_up"] == {"neighbor": 1} and "network_alarm" in events


@pytest.fixture(params=sorted(RELEASES.glob("*/learnt-site")), ids=lambda folder: folder.parent.name)
def learnt_release(request):
    return request.param.parent


@pytest.mark.slow
def test_a_topology_that_it_learnt_gives_the_same_changes(learnt_release):
    site = learnt_release / "learnt-site"
    assert printed("check", site / "site.json")[0]["warnings"] == []
    before, now = (
        [event for event in events if event["event"].startswith("change")]
        for events in (events_in(site / "events.jsonl"), printed("backtest", site / "site.json"))
    )
    assert len(of_kind(before, "change_over")) == 2
    for old, new in zip(before, now, strict=True):
        same = ("event", "node", "round", "since", "direction", "reason")
        assert [new.get(key) for key in same] == [old.get(key) for key in same]
        assert new.get("expected") == pytest.approx(old.get("expected"), abs=0.05)


@pytest.mark.slow
def test_its_learnt_state_mute_history_and_waiting_notice_are_taken_up(learnt_release, tmp_path, processes):
    state = shutil.copytree(learnt_release / "learnt-state", tmp_path / "state")
    path, folder = state / "net.json", state / "folder"
    path.write_text(json.dumps(with_free_ports(json.loads(path.read_text()))))
    assert Requests(folder, "c").mute().seconds == 300 * 86400
    kept = sum(len(each.read_text().splitlines()) - 1 for each in folder.glob("history/*/*.csv"))
    assert (
        sum(stop["readings"] for stop in of_kind(printed("backtest", path, "--data", folder), "stop")) == kept
    )
    (folder / "node-c.mute.json").unlink()
    with Webhook() as hook, Sensors() as sensors:
        sensors.steps["b"] = 4
        options = "--state-dir", folder, "--trace"
        sensors.nodes |= {
            node: processes.node(node, path, *options, env={"HOOK": hook.url}) for node in LEVELS
        }
        changed = sensors.nodes["b"]
        assert changed.wait_for("ready")["alarm"]
        assert changed.wait_rounds(60)["expected"][0] == pytest.approx(LEVELS["b"], abs=0.2)
        assert not changed.seen("change") and not changed.seen("clear")
        sensors.steps["b"] = 0
        notices = [(each["event"], each["cause"]["node"], each.get("reason")) for each in hook.wait_for(2)]
    assert notices == [("incident", "b", None), ("incident_over", "b", "returned")]
    assert not list(state.rglob("*.damaged*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "saved", sorted(RELEASES.glob("*/limit-state")), ids=lambda folder: folder.parent.name
)
def test_its_open_limit_accept_and_logs_are_taken_up(saved, tmp_path, processes):
    state = shutil.copytree(saved, tmp_path / "state")
    path, folder = state / "net.json", state / "folder"
    path.write_text(json.dumps(with_free_ports(json.loads(path.read_text()))))
    began = events_in(state / "told.jsonl")[-1]["cause"]["since_time"]
    with Webhook() as hook, Sensors() as sensors:
        sensors.steps |= {"b": 15, "c": 4}
        options = "--state-dir", folder, "--trace"
        sensors.nodes |= {
            node: processes.node(node, path, *options, env={"HOOK": hook.url}) for node in LEVELS
        }
        change = sensors.nodes["b"].wait_for("condition", state="changed")["change"]
        assert change["kind"] == "limit" and change["since_time"] == pytest.approx(began, abs=0.01)
        for process in sensors.nodes.values():
            process.wait_rounds(60)
            assert not process.seen("change") and not process.seen("accepted")
        sensors.steps["b"] = 0
        (notice,) = hook.wait_for(1)
    assert (notice["event"], notice["node"], notice["reason"]) == ("incident_over", "b", "returned")
    assert not list(state.rglob("*.damaged*"))
    result = launcher("report", folder, "--topology", path, "--out", tmp_path / "report.html")
    assert result.returncode == 0 and "accepted" in (tmp_path / "report.html").read_text()


def test_its_frames_between_rounds_are_understood(learnt_release):
    saved = json.loads((learnt_release / "learnt-state" / "frames.json").read_text())
    frames = {name: bytes.fromhex(text) for name, text in saved.items()}
    assert frames["farewell"] == FAREWELL
    assert decode_flash(frames["flash"]).cause[:1] == ("b",) and decode(frames["round"]).shared.changed
    assert any(decode_probe(frames["probe"].removeprefix(probe_topic("a"))))


def test_its_status_is_understood(release):
    frame = bytes.fromhex((release / "frames" / "status.hex").read_text())
    status, sent = read_status(frame, 1), json.loads(frame[2:])
    assert status.alarm and (status.y, status.readings) == (sent["y"], sent["readings"])
    assert [event["event"] for event in status.events] == [event["event"] for event in sent["events"]]


@pytest.mark.slow
def test_its_saved_events_make_a_report(release, tmp_path):
    saved, out = release / "events", tmp_path / "report.html"
    for events, topology in (("traced", saved / "net.json"), ("quake", "quake.json")):
        result = launcher("report", saved / f"{events}.jsonl", "--topology", topology, "--out", out)
        assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
        assert f"{len(events_in(saved / f'{events}.jsonl'))} events, 0 other lines" in out.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["motes", "quake"])
def test_the_recordings_still_give_its_events(release, name, run_bundled):
    before = events_in(release / "events" / f"{name}.jsonl")
    now = run_bundled(name)
    kinds = {event["event"] for event in before}
    assert len([event for event in now if event["event"] in kinds]) == len(before)
    for event in before:
        # A `clear` that came before its node could know how the changes behind it had ended now waits for that.
        waits = range(3) if event["event"] == "clear" else [0]
        if (name, event["event"], event["node"]) == ("quake", "change_over", "014"):
            waits = [26]  # a corrected result: it ended while that station still shook by half as much again
        same_kind = [
            other | {"round": event["round"], "time": event["time"]} if wait else other
            for wait in waits
            for other in of_kind(now, event["event"], node=event["node"], round=event["round"] + wait)
        ]
        assert any(holds(other, event) for other in same_kind), event
