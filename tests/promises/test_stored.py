"""What a release wrote opens, whole, in this version."""

import json
import random
import shutil

import pytest

from launcher.views.live.statuses import read_status
from sensor_node.protocol.message import decode
from sensor_node.protocol.readings import Batch
from tests.promises.record import RELEASES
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


def test_its_status_is_understood(release):
    frame = bytes.fromhex((release / "frames" / "status.hex").read_text())
    status, sent = read_status(frame, 1), json.loads(frame[2:])
    assert status.alarm and (status.y, status.readings) == (sent["y"], sent["readings"])
    assert [event["event"] for event in status.events] == [event["event"] for event in sent["events"]]


def test_its_saved_events_make_a_report(release, tmp_path):
    saved, out = release / "events", tmp_path / "report.html"
    for events, topology in (("traced", saved / "net.json"), ("quake", "quake.json")):
        result = launcher("report", saved / f"{events}.jsonl", "--topology", topology, "--out", out)
        assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
        assert f"{len(events_in(saved / f'{events}.jsonl'))} events, 0 other lines" in out.read_text()


@pytest.mark.parametrize("name", ["motes", "quake"])
def test_the_recordings_still_give_its_events(release, name, run_bundled):
    before = events_in(release / "events" / f"{name}.jsonl")
    now = run_bundled(name)
    kinds = {event["event"] for event in before}
    assert len([event for event in now if event["event"] in kinds]) == len(before)
    for event in before:
        same_kind = of_kind(now, event["event"], node=event["node"], round=event["round"])
        assert any(holds(other, event) for other in same_kind), event
