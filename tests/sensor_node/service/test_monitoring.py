"""What a node tells Prometheus and systemd."""

import os
import re
import shutil
import socket
import subprocess
import urllib.error
import urllib.request

import pytest

from launcher.fleet.software import deploy_folder
from tests.support.lone import metric
from tests.support.networks import document, free_port, write
from tests.support.processes import run, until


def test_metrics_follow_the_node_and_satisfy_promtool(tmp_path, processes):
    outputs = [{"type": "command", "run": ["false"], "events": ["alarm"]}]
    content = document([[1, 2]], period=0.05, source={"type": "stdin", "stale_after": 600}, outputs=outputs)
    path, port = write(tmp_path, content), free_port()
    node = processes.node(1, path, "--metrics", f"127.0.0.1:{port}", "--trace")
    processes.node(2, path, "--source", "synthetic")
    node.wait_for("neighbor_up")
    until(lambda: metric(port, "messages_heard_total"))
    node.send("nan\n1\nnan\n" + "9\n" * 20)
    node.wait_for("alarm")
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with socket.create_connection(("127.0.0.1", port)):  # a client that says nothing holds up no other
        text = fetch(f"http://127.0.0.1:{port}/metrics").read().decode()
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch(f"http://127.0.0.1:{port}/")
    values = {name: float(value) for name, value in re.findall(r"^sensor_node_(\w+)\S+ (.*)", text, re.M)}
    exact = {"alarm": 1, "threshold": 3.547, "neighbors": 1, "readings_skipped_total": 2, "outbox_depth": 1}
    assert {name: values[name] for name in exact} == exact
    assert values["y"] > 3.547 and values["z"] > 0 and values["messages_heard_total"] > 0
    assert 'sensor_node_neighbor_up{neighbor="2",node="1"}' in text
    assert set(
        re.findall(r"sensor_node_(\w+)", (deploy_folder() / "prometheus-rules.yml").read_text())
    ) <= set(values)
    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    verdict = subprocess.run([promtool, "check", "metrics"], input=text, capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr


def test_a_metrics_address_that_cannot_be_used_is_bad_input(tmp_path):
    path = write(tmp_path, document([]))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address, said in (("9600", "HOST:PORT"), (f"127.0.0.1:{taken.getsockname()[1]}", "in use")):
            result = run("sensor-node", "--id", 1, "--topology", path, "--metrics", address)
            assert result.returncode == 2 and said in result.stderr


def test_systemd_hears_of_readiness_rounds_and_the_stop(tmp_path, processes):
    outputs = [{"type": "command", "run": ["sh", "-c", 'echo "[$NOTIFY_SOCKET]"'], "events": ["ready"]}]
    path, name = write(tmp_path, document([], threshold=99, period=0.02, outputs=outputs)), f"sn{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(90)
        node = processes.node(
            1, path, env=os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
        )
        node.wait_for_log("[]")
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        systemd.settimeout(0)
        with pytest.raises(BlockingIOError):  # make room in its short queue
            while systemd.recv(99) == b"WATCHDOG=1":
                pass
        node.stop()
        while (notice := systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert notice == b"STOPPING=1"
