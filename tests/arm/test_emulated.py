"""Real nodes on emulated ARM processors. `make test-arm` runs this."""

import json
import subprocess

import pytest

from tests.support.arm import MACHINES, arm_python
from tests.support.networks import write
from tests.support.processes import BIN, launcher, of_kind, printed

WHAT_IT_IS = "import platform, struct; print(platform.machine(), 8 * struct.calcsize('P'))"


def alike(got, expected):
    """Processors may round the last digit of a logarithm differently."""
    if isinstance(expected, dict):
        return got.keys() == expected.keys() and all(alike(got[key], expected[key]) for key in expected)
    return got == (pytest.approx(expected, rel=1e-9, abs=1e-9) if type(expected) is float else expected)


@pytest.mark.timeout(900)
def test_an_encrypted_network_with_an_aarch64_and_an_armv7_node_gives_the_backtests_events(
    tmp_path, processes
):
    pythons = {machine: arm_python(machine) for machine in MACHINES}
    said = [
        subprocess.check_output([*each, "-c", WHAT_IT_IS], text=True).split() for each in pythons.values()
    ]
    assert said == [["aarch64", "64"], ["armv7l", "32"]]
    for command in (
        "sample",
        "learn site.csv --until 2025-03-31 --false-alarm-every 1y --smallest-change 1 --out site.json",
    ):
        assert launcher(*command.split(), cwd=tmp_path).returncode == 0
    content = json.loads((tmp_path / "site.json").read_text())
    for node in content["nodes"]:
        del node["address"]
    path = write(tmp_path, content)
    assert launcher("keys", path, "--out", tmp_path / "keys").returncode == 0
    expected = printed("backtest", path)
    # The two sensors that change are the two on ARM.
    assert {each["node"] for each in of_kind(expected, "change")} == {"office", "store"}
    shares = {
        "office": [*pythons["aarch64"], "-m", "sensor_node"],
        "store": [*pythons["armv7l"], "-m", "sensor_node"],
        "hall,kitchen,workshop,lab": [BIN / "sensor-node"],
    }
    common = [
        "--topology",
        path,
        "--key",
        tmp_path / "keys",
        "--wait",
        300,
        "--state-dir",
        tmp_path / "state",
    ]
    started = [processes.start(*program, "--id", ids, *common) for ids, program in shares.items()]
    for each in started:
        assert each.popen.wait(600) == each.wait() == 0, "".join(each.log)
    events = [event for each in started for event in each.events]
    for node in content["nodes"]:
        got, wanted = ([each for each in some if each["node"] == node["id"]] for some in (events, expected))
        assert [each["event"] for each in got] == [each["event"] for each in wanted]
        assert all(map(alike, got, wanted)), (got, wanted)
