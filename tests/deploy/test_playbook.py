"""The playbook, against a container with the real systemd and no network."""

import json
import platform
import re

import pytest

from tests.support.device import Device
from tests.support.networks import document, write
from tests.support.processes import BIN, launcher, until

TOKEN = "a $b `c` %d #e"


@pytest.mark.timeout(600)
def test_the_playbook_installs_changes_nothing_again_reloads_and_spares_a_node_a_bad_release(tmp_path):
    if not (BIN / "ansible-playbook").exists():
        pytest.skip("ansible-core is not installed")
    desk = tmp_path / "my {{ desk }}"
    desk.mkdir()
    fleet, keys = desk / "fleet", desk / "keys"
    (desk / "note {{ 1 }}.sh").write_text(
        '#!/bin/sh\n{ cat; echo "$TOKEN"; } >> /var/lib/sensor-node/noted\n'
    )
    (desk / "note {{ 1 }}.sh").chmod(0o755)
    outputs = [
        {"type": "command", "run": ["./note {{ 1 }}.sh"], "events": ["ready"]},
        {"type": "webhook", "url": "http://127.0.0.1:9/", "token_env": "TOKEN", "events": ["alarm"]},
    ]
    path = write(desk, document([[1, 2]], threshold=50, period=0.2, outputs=outputs))
    assert launcher("keys", path, "--out", keys).returncode == 0

    def bundle(*arguments, **changes):
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))
        result = launcher("bundle", path, "--out", fleet, "--metrics", "127.0.0.1:9600", *arguments)
        assert result.returncode == 0, result.stderr

    def play(node="node-1"):
        options = ["-i", fleet / "inventory.yml", "--connection=local", "--limit", node]
        return device.run(BIN / "ansible-playbook", *options, fleet / "playbook.yml")

    def changes():
        result = play()
        assert result.returncode == 0, result.stdout + result.stderr
        return re.findall(r"TASK \[(.*)\].*\nchanged", result.stdout)

    def main_pid():
        return device.says(
            "systemctl is-active -q sensor-node && systemctl show --value -p MainPID sensor-node"
        )

    def metrics():
        fetch = (
            "import urllib.request as u; print(u.urlopen('http://127.0.0.1:9600/metrics').read().decode())"
        )
        return device.says(f'python3 -c "{fetch}"')

    with Device(tmp_path / "device", desk) as device:
        python = device.says("python3 -V").split()[1].rpartition(".")[0]
        bundle("--wheels", platform.machine(), "--python", python)
        device.says("mkdir -p /etc/sensor-node")
        (desk / "secrets.env").write_text(f"TOKEN='{TOKEN}'\n")
        device.run("install", "-m600", desk / "secrets.env", "/etc/sensor-node/", check=True)

        assert "Restart the node, and wait until it is ready" in changes()
        pid = main_pid()
        assert changes() == []
        assert device.says(f"stat -c %U /proc/{pid}; systemctl is-enabled sensor-node").split() == [
            "sensor-node",
            "enabled",
        ]
        assert device.says("stat -c '%a %U' /opt/sensor-node/current/node.key") == "600 sensor-node"
        assert TOKEN in device.says("cat /var/lib/sensor-node/noted")
        assert 'sensor_node_threshold{node="1"} 50.0' in metrics()
        assert device.says("systemctl show --value -p WatchdogTimestampMonotonic sensor-node") != "0"

        # The bundle is edited in place of making another, which would fetch the wheels again.
        inventory = (fleet / "inventory.yml").read_text()
        topology = fleet / "1" / "topology.json"
        topology.write_text(topology.read_text().replace('"threshold": 50', '"threshold": 60'))
        assert changes() == ["Copy this node's files", "Reload the node if only its thresholds have changed"]
        until(lambda: 'sensor_node_threshold{node="1"} 60.0' in metrics())

        (fleet / "inventory.yml").write_text(re.sub(r'(release": ")\w+', r"\1bad", inventory))
        (fleet / "1" / "node.key").write_bytes((keys / "2.key").read_bytes())
        refused = play()
        assert refused.returncode and "wrong key" in refused.stdout
        assert "This device is node 1" in play("node-2").stdout
        assert main_pid() == pid

        device.says(f"kill -KILL {pid}")
        until(lambda: device.says("cat /var/lib/sensor-node/noted").count('"ready"') == 2)


@pytest.mark.timeout(600)
def test_install_runs_a_site_as_one_service_whose_nodes_are_reached_one_by_one(tmp_path):
    (desk := tmp_path / "desk").mkdir()
    noted = ["sh", "-c", "cat >> /var/lib/sensor-node/noted"]
    outputs = [{"type": "command", "run": noted, "events": ["ready", "muted"]}]
    path = write(desk, document([[1, 2], [2, 3]], threshold=50, period=0.2, outputs=outputs))
    assert launcher("keys", path, "--out", desk / "keys").returncode == 0

    def install():
        return device.run(BIN / "sensor-launcher", "install", path, "--software", desk / "fleet" / "software")

    def told(event):
        lines = device.says("cat /var/lib/sensor-node/noted").splitlines()
        return sorted(each["node"] for each in map(json.loads, lines) if each["event"] == event)

    with Device(tmp_path / "device", desk) as device:
        python = device.says("python3 -V").split()[1].rpartition(".")[0]
        wheels = ["--wheels", platform.machine(), "--python", python]
        assert launcher("bundle", path, "--out", desk / "fleet", *wheels).returncode == 0
        result = install()
        assert result.returncode == 0 and "gives readings" in result.stdout, result.stdout + result.stderr
        until(lambda: told("ready") == [1, 2, 3])
        assert told("test") == [1] and device.says("systemctl is-enabled sensor-node") == "enabled"
        pid = device.says("systemctl show --value -p MainPID sensor-node")
        assert device.says(f"stat -c %U /proc/{pid}") == "sensor-node"
        assert device.says("systemctl show --value -p WatchdogTimestampMonotonic sensor-node") != "0"

        device.says("sensor-node-ctl mute 1h --id 2")
        until(lambda: told("muted") == [2])
        assert device.says("systemctl show --value -p StatusText sensor-node") == "Muted: 2"
        assert json.loads(device.says("sensor-node-ctl --id 3 accept --json"))["accepted"]
        until(lambda: '"accepted"' in device.says("cat /var/lib/sensor-node/node-3.events.jsonl"))
        assert device.run("sensor-node-ctl", "--id", "3").returncode == 2

        device.says(f"kill -KILL {pid}")
        until(lambda: told("ready") == [1, 1, 2, 2, 3, 3])

        # This passes the check, which leaves ports alone, and then cannot start.
        content = json.loads(path.read_text())
        content["nodes"][0]["bind"] = "tcp://127.0.0.1:80"
        path.write_text(json.dumps(content))
        refused = install()
        assert refused.returncode == 1 and "the one before it runs again" in refused.stderr, refused.stderr
        assert (
            "port above 1023" in refused.stderr and device.says("systemctl is-active sensor-node") == "active"
        )
