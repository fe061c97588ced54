"""A node of the first release and one of this version, side by side."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.networks import document, write
from tests.support.processes import launcher

FIRST_RELEASE = "eb32999"


@pytest.fixture
def old(tmp_path):
    """The folder from which `python -m` runs the release."""
    command = ["git", "archive", FIRST_RELEASE, "topology", "sensor_node", "launcher"]
    try:
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[2], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this checkout has no git history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tmp_path / "old", filter="data")
    return tmp_path / "old"


def test_they_share_alarms_both_ways_over_an_encrypted_link_with_the_releases_keys(tmp_path, processes, old):
    detector = {"rule": "one-shot", "threshold": 9}
    content = document([[1, 2]], period=0.05, source={"type": "stdin", "stale_after": 600}, detector=detector)
    path, keys = write(tmp_path, content), tmp_path / "keys"
    subprocess.run([sys.executable, "-m", "launcher", "keys", path, "--out", keys], cwd=old, check=True)
    assert "is unchanged" in launcher("keys", path, "--out", keys).stdout
    released = [sys.executable, "-m", "sensor_node", "--id", 1, "--topology", path, "--key", keys / "1.key"]
    nodes = [processes.start(*released, cwd=old), processes.node(2, path, "--key", keys / "2.key")]
    for node in nodes:
        node.wait_for("neighbor_up")
    for count, (alarming, other) in enumerate((nodes, nodes[::-1]), 1):
        alarming.send("30\n")
        assert other.wait_for("network_alarm", count)["origin"] == count
        alarming.send("-30\n")
        for node in nodes:
            node.wait_for("network_clear", count)
    assert nodes[1].seen("network_alarm")[0]["cause"]["node"] == 1
    assert [change["node"] for change in nodes[1].seen("change")] == [2]
    assert all(node.stop()["heard"] for node in nodes)
