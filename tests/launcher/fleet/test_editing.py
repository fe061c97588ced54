"""Commands that write a fleet's topology."""

import json

from tests.support.networks import document, write
from tests.support.processes import launcher
from topology import load


def test_several_adds_at_once_take_turns(tmp_path, processes):
    path = write(tmp_path, document([[1, 2]]))
    adds = [
        processes.launcher("add", path, node, "--neighbor", 1, "--address", f"127.0.0.1:{5600 + node}")
        for node in range(3, 8)
    ]
    assert [each.wait() for each in adds] == [0] * 5
    assert sorted(node["id"] for node in json.loads(path.read_text())["nodes"]) == list(range(1, 8))


def test_a_column_may_be_one_nodes_and_a_phone_is_told_of_outages(tmp_path):
    path, out = write(tmp_path, document([["den", "hall"]], period=1)), tmp_path / "live.json"
    live = ("live", path, "--out", out, "--source", "-", "--output", "text:phone.url", "--column", "temp")
    result = launcher(*live, "--column", "hall=humidity")
    assert result.returncode == 0, result.stderr
    nodes = load(out).nodes
    assert [node.source.column for node in nodes] == [["temp"], ["humidity"]]
    assert {"incident", "outage", "outage_over"} <= set(nodes[0].outputs[0].events)
    assert "neighbor_down" not in nodes[0].outputs[0].events
    assert "has no node hal." in launcher(*live, "--column", "hal=humidity").stderr
