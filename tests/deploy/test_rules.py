import json
import re
import shutil
import subprocess

import pytest

from launcher.fleet.software import deploy_folder

RULES = deploy_folder() / "prometheus-rules.yml"
# For each alert: a series, and its values a minute for a healthy node and for one that should set it off.
CASES = {
    "Alarm": ("sensor_node_alarm", "0x30", "1x30"),
    "Silent": ("up", "1x30", "1x10 0x20"),
    "Stalled": ("sensor_node_rounds_total", "0+60x30", "0+60x10 600x20"),
    "SensorFault": ("sensor_node_sensor_fault", "0x30", "1x30"),
    "NeighborDown": ("sensor_node_neighbor_up", "1x30", "0x30"),
    "MessagesUnused": ("sensor_node_messages_late_total", "0+1x30", "0+30x30"),
    "EventsSetAside": ("sensor_node_outbox_set_aside", "0x30", "0x29 1"),
    "OutboxStuck": ("sensor_node_outbox_depth", "0x28 1 1", "1x30"),
}
STEADY = {
    "sensor_node_period_seconds": "1x30",
    "sensor_node_messages_heard_total": "0+60x30",
    "sensor_node_messages_refused_total": "0x30",
}


def test_each_rule_fires_for_its_own_fault_alone(tmp_path):
    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    assert set(re.findall(r"alert: SensorNode(\w+)", RULES.read_text())) == {*CASES, "sAbsent"}

    def case(series, firing):
        expected = [{"labels": f'{{alertname="SensorNode{name}"}}', "value": 1} for name in firing]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [
                {"series": f'{name}{{job="sensor-node"}}', "values": v} for name, v in series.items()
            ],
            "promql_expr_test": [{"expr": query, "eval_time": "30m", "exp_samples": expected}],
        }

    healthy = STEADY | {name: good for name, good, _ in CASES.values()}
    tests = [case(healthy, []), case({}, ["sAbsent"])]
    tests += [case(healthy | {name: bad}, [alert]) for alert, (name, _, bad) in CASES.items()]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    for arguments in (("check", "rules", RULES), ("test", "rules", tmp_path / "tests.yml")):
        result = subprocess.run([promtool, *arguments], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
