import json

import jsonschema
import pytest

from tests.support.networks import LINE, document, network
from topology import InputError, load, parse
from topology.json_text import EXAMPLES, MAX_FILE_BYTES, render, rewrite
from topology.spec.schema import json_schema

RING = [[1, 2], [2, 3], [3, 4], [4, 1]]


def addressed(*addresses):
    return {"nodes": [{"id": n, "address": address} for n, address in enumerate(addresses, 1)], "edges": []}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"version": 2}, "version is 2, but this program reads version 1. Upgrade"),
        ({"peroid": 1}, 'peroid is an unknown key. Did you mean "period"?'),
        ({"detector": {"treshold": 1}}, 'detector.treshold is an unknown key. Did you mean "threshold"?'),
        ({"nodes": [{"id": 1, "adress": ""}]}, 'nodes[0].adress is an unknown key. Did you mean "address"?'),
        ({"nodes": [{"id": 1}, {"id": "1"}]}, "nodes[1] repeats the id 1 of nodes[0]"),
        ({"nodes": [{"id": "all"}]}, 'nodes[0].id is "all", which is reserved'),
        ({"nodes": [{"id": "../x"}]}, "nodes[0].id is"),
        ({"nodes": [{"id": True}]}, "nodes[0].id is true"),
        ({"nodes": []}, "nodes is []"),
        (
            addressed("tcp://localhost:5", "tcp://127.0.0.1:5"),
            "nodes[1] repeats the address tcp://127.0.0.1:5",
        ),
        (addressed("pi:5600"), 'nodes[0].address is "pi:5600", but it should look like tcp://HOST:PORT'),
        (addressed("tcp://pi:70000"), "port from 1 to 65535"),
        (addressed("tcp://300.1.1.1:5"), "IP address or a name"),
        (addressed("tcp://*:5"), 'put this in "bind"'),
        (
            {"edges": [[1, 2], [3, 7]]},
            "edges[1] joins 3 and 7, but there is no node 7. The nodes are 1, 2, 3, 4.",
        ),
        ({"edges": [[1, 2], [2, 1]]}, "edges[1] repeats edges[0]"),
        ({"edges": [[1, 1]]}, "edges[0] joins node 1 to itself"),
        ({"edges": [[1]]}, "edges[0] is [1], but it should be [id, id]"),
        ({"edges": [[1, 2, float("nan")]]}, "edges[0] is [1, 2, NaN]"),
        ({"edges": [[1, 2], [2, 3, 0.5]]}, "edges[1] has a weight and edges[0] has none"),
        ({"edges": [[1, 2, -0.1]]}, "no weight may be negative"),
        ({"edges": [[1, 2, 0.6], [2, 3, 0.6]]}, "edges of node 2 sum to 1.2"),
        ({"edges": [[1, 2, 0.5], [2, 3, 0]]}, "edges[1] has the weight 0, which splits the network"),
        ({"edges": RING, "weights": "max-degree"}, "the SLEM is 1"),
        ({"edges": [[1, 2, 0.5], [3, 4, 1]]}, "nodes 3, 4 would swap values"),
        ({"model": {"sd": 0}}, "model.sd is 0, but it should be positive"),
        ({"nodes": [{"id": 1, "model": {"sd": [1, -1]}}], "edges": []}, "nodes[0].model.sd[1] is -1"),
        ({"model": {"type": "gausian-mean"}}, 'Did you mean "gaussian-mean"?'),
        ({"source": {"type": "file"}}, 'source needs "path"'),
        ({"period": "1"}, "period should be a number of seconds, or a duration"),
        ({"detector": {"threshold": 0}}, "detector.threshold is 0, but it should be positive"),
        ({"security": "curve"}, "no public_key for node 1, 2, 3, 4"),
    ],
)
def test_a_mistake_is_named_with_its_place(keys, message):
    with pytest.raises(InputError) as error:
        parse(document() | keys, "river.json")
    assert str(error.value).startswith("river.json: ")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"nodes": [\n{"id": 1},\n]}', "line 3, column 1 is not valid JSON"),
        (b'{"nodes": [], "nodes": []}', '"nodes" appears twice'),
        (b'{"a": "C:\\data"}', "backslash"),
        (b"", "empty"),
        (b"[]", "one JSON object"),
        (b"[" * 100_000, "nested"),
        (b'{"comment": ' + b"[" * 40 + b"]" * 40 + b"}", "nested"),
        (b'{"period": ' + b"9" * 5000 + b"}", "digits"),
        (b"\x81\x8d\xff\x00\x01", "net.json"),
    ],
    ids=range(9),
)
def test_a_file_that_is_not_json_says_why(tmp_path, content, message):
    (tmp_path / "net.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "net.json")


def test_sizes_past_the_limits_are_refused(tmp_path):
    with (tmp_path / "net.json").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        load(tmp_path / "net.json")
    with pytest.raises(InputError, match="limit is 100,000"):
        parse({"nodes": [{"id": 1}] * 100_001})
    with pytest.raises(InputError, match="1,001 neighbours"):
        network([[0, leaf] for leaf in range(1, 1002)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_notepads_files_open_and_are_rewritten_with_the_rest_kept(tmp_path, encoding):
    text = '{ "comment" : "Zürich, 5 °C",\r\n\t"detector": {"threshold": 1},\r\n "nodes": [ {"id": 1} ] }\r\n'
    path = tmp_path / "net.json"
    path.write_bytes(text.encode(encoding))
    path.chmod(0o640)
    (tmp_path / "link.json").symlink_to(path)
    rewrite(tmp_path / "link.json", {"detector": {"threshold": 2.5}, "period": 3})
    assert path.read_bytes().decode(encoding) == text.replace(": 1},", ": 2.5},").replace(
        "] }", '],\r\n  "period": 3 }'
    )
    assert (load(path).detector.threshold, load(path).document["comment"]) == (2.5, "Zürich, 5 °C")
    assert path.stat().st_mode & 0o777 == 0o640
    assert sorted(each.name for each in tmp_path.iterdir()) == ["link.json", "net.json"]


def test_what_is_rendered_reads_back():
    content = document([[node, node + 1] for node in range(1, 40)], comment="é\n" * 80)
    assert json.loads(render(content)) == content


def test_a_nodes_source_and_model_are_merged_over_the_networks_unless_the_type_differs():
    first, second, third = network(
        [],
        source={"type": "file", "path": "{id}.csv", "column": "S{id}"},
        model={"mean": 5, "sd": 2, "comment": "anywhere", "$schema": "too"},
        nodes=[
            {"id": "007"},
            {"id": 2, "source": {"column": 3}, "model": {"type": "gaussian-mean", "sd": 4}},
            {"id": 3, "source": {"type": "stdin"}, "model": {"type": "poisson", "mean": 1, "mean_after": 2}},
        ],
    ).nodes
    assert (first.source.path, first.source.column, first.model.sd) == ("007.csv", ["S007"], [2])
    assert (second.source.path, second.source.column, second.model.mean, second.model.sd) == (
        "2.csv",
        [3],
        [5],
        [4],
    )
    assert (third.source.column, third.model.mean) == (None, [1])


@pytest.mark.parametrize(
    ("address", "bind"),
    [
        ("tcp://127.0.0.2:5", "tcp://127.0.0.2:5"),
        ("tcp://[::1]:5", "tcp://[::1]:5"),
        ("tcp://Pi.local:5", "tcp://*:5"),
    ],
)
def test_a_node_listens_on_loopback_or_else_everywhere(address, bind):
    assert str(parse(addressed(address)).nodes[0].bind) == bind


def test_a_bundled_example_is_used_only_for_a_bare_name_that_is_absent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load("line.json").bundled
    assert [list(edge) for edge in load("line.json").document["edges"]] == LINE
    with pytest.raises(InputError, match="no such file"):
        load("./line.json")
    (tmp_path / "line.json").write_text('{"nodes": [{"id": 9}]}')
    assert load("line.json").nodes[0].id == 9


def test_the_schema_accepts_the_examples_and_a_partial_override_and_refuses_a_mistake():
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.check_schema(validator.schema)
    for example in EXAMPLES.glob("*.json"):
        validator.validate(load(example).document)
    validator.validate(
        document(nodes=[{"id": "a", "source": {"column": 2}, "model": {"type": "my:Model", "k": 1}}])
    )
    for keys in (
        {"peroid": 1},
        {"model": {"sd": "1"}},
        {"source": {"type": "file", "pth": ""}},
        {"edges": [[1]]},
    ):
        assert not validator.is_valid(document() | keys)
