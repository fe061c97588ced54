"""All that the installed version offers to programs, found by running it as a user would."""

import dataclasses
import inspect
import json
import re
import urllib.request
from contextlib import closing
from enum import EnumType
from typing import get_args, get_type_hints

import launcher
import sensor_node
import topology
from tests.support.networks import document, free_port, write
from tests.support.processes import Processes, printed, run, until
from tests.support.sites import rooms

MULTISCALE = {"rule": "multiscale", "threshold": 7, "own_threshold": 14, "neighborhood_thresholds": {"1": 14}}
_ROUTES = ("/", "/page.js", "/plotly.js", "/status.json", "/plots.json?node=1")
_DOCUMENTED = {
    "backtest()": ("y", "z", "rounds", "events", "incidents", "near_misses", "score", "plot"),
    "incident": ("first", "over", "cause", "alarms", "changes"),
    "score()": (
        *("caught", "missed", "named", "delays", "median_delay"),
        *("false_alarms", "expected_false_alarms", "time_in_alarm"),
    ),
}
_fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


def surface(folder):
    """For each kind of promise, the names that are offered."""
    found = {"options": options(), "file keys": file_keys(), "python names": python_names()}
    with closing(Processes()) as processes:
        found |= of_running_nodes(folder, processes)
    found["json fields"] |= json_fields(folder)
    return {kind: sorted(names) for kind, names in found.items()}


def options():
    import typer

    from launcher.cli import app as launcher_app
    from sensor_node.cli import app as node_app

    group = typer.main.get_command(launcher_app)
    commands = {"sensor-node": typer.main.get_command(node_app), "sensor-launcher": group}
    commands |= {f"sensor-launcher {name}": command for name, command in group.commands.items()}
    names = set(commands)
    for name, command in commands.items():
        for option in command.params:
            if option.opts[0].startswith("-") and not option.hidden:
                names |= {f"{name} {flag}" for flag in option.opts}
                hint = get_type_hints(inspect.unwrap(command.callback))[option.name]
                for kind in (hint, *get_args(hint)):
                    if isinstance(kind, EnumType):
                        names |= {f"{name} {option.opts[0]} {choice}" for choice in kind}
    return names


def file_keys():
    schema = json.loads(run("sensor-launcher", "schema").stdout)
    names = set()
    for title, kind in {"file": schema, **schema["$defs"]}.items():
        owner = kind["properties"].get("type", {}).get("const", title)
        for key, rule in kind["properties"].items():
            choices = [each for part in (rule, rule.get("items", {})) for each in part.get("enum", ())]
            names |= {f"{owner}.{key}", *(f"{owner}.{key}={choice}" for choice in choices)}
    return names


def python_names():
    network = topology.load("line.json")
    objects = {
        "Topology": network,
        "Topology.nodes[0]": network.nodes[0],
        "calibrate()": launcher.calibrate(topology.parse(document([])), arl=20),
        "simulate()": launcher.simulate(network, changes={"all": 1}, runs=2),
    }
    names = {f"{name}.{field.name}" for name, each in objects.items() for field in dataclasses.fields(each)}
    result = launcher.backtest(topology.parse(document([])), [[0.0]] * 5 + [[9.0]] * 5)
    others = {"Topology": network, "backtest()": result, "score()": result.score([(5, 9)])}
    for owner, each in (others | {"incident": result.incidents[0]}).items():
        documented = _DOCUMENTED.get(owner, dir(topology.Topology))
        names |= {f"{owner}.{name}" for name in dir(each) if name in documented and not name.startswith("_")}
    for package in (topology, sensor_node, launcher):
        for name in package.__all__:
            names.add(full := f"{package.__name__}.{name}")
            if inspect.isfunction(offered := getattr(package, name)):
                for place, parameter in enumerate(inspect.signature(offered).parameters.values()):
                    by_place = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
                    names.add(f"{full}({f'{place}: ' * by_place}{parameter.name})")
    return names


def json_fields(folder):
    (folder / "one.txt").write_text("1\n")
    lone = write(folder, document([]), "lone.json")
    commands = [
        ("check", "line.json"),
        ("weights", "line.json", "--scheme", "metropolis"),
        ("read", folder / "one.txt"),
        ("calibrate", lone, "--arl", 20),
        ("simulate", lone, "--change", "all=1", "--runs", 2),
    ]
    rooms(400, 2).to_csv(folder / "rooms.csv")
    (learnt,) = printed("learn", folder / "rooms.csv", "--arl", 100, "--smallest-change", 2)
    fields = {f"learn.{key}" for key in learnt} | {f"learn.sensors.{key}" for key in learnt["sensors"][0]}
    return fields | {f"{command[0]}.{field}" for command in commands for field in printed(*command)[0]}


def of_running_nodes(folder, processes):
    """Two nodes go through every kind of event, and are watched meanwhile."""
    outputs = [{"type": "command", "run": ["true"]}]
    content = document([[1, 2]], period=0.02, source={"type": "stdin"}, detector=MULTISCALE, outputs=outputs)
    content["nodes"][1]["model"] = {"type": "auto", "warmup": 100_000}
    path, metrics, web = write(folder, content), free_port(), free_port()
    first = processes.node(1, path, "--trace", "--state-dir", folder, "--metrics", f"127.0.0.1:{metrics}")
    second = processes.node(2, path, "--trace")
    watch = processes.launcher("watch", path, "--json", "--web", web)
    first.wait_for("neighbor_up")
    first.wait_for("sensor_fault")
    first.send("40\n")
    first.wait_for("network_alarm")
    text = _fetch(f"http://127.0.0.1:{metrics}/metrics").read().decode()
    watch.wait_for_log("the page is at")
    until(lambda: watch.events and all(node["round"] for node in watch.events[-1]["nodes"]), "both nodes")
    fields = {f"watch.{key}" for key in watch.events[-1]}
    fields |= {f"watch.nodes.{key}" for key in watch.events[-1]["nodes"][0]}
    routes = {route for route in _ROUTES if _answers(f"http://127.0.0.1:{web}{route}")}
    second.stop()
    first.wait_for("neighbor_down")
    first.stop()
    again = processes.node(1, path, "--state-dir", folder)
    until(lambda: again.send("-9\n") or again.seen("network_clear"), "the alarm to clear")
    events = [*first.events, *second.events, *again.events]
    return {
        "event fields": {f"{event['event']}.{field}" for event in events for field in event},
        "metrics": {re.sub(r'="[^"]*"', "", name) for name in re.findall(r"^(sensor_node_\S+)", text, re.M)},
        "routes": routes,
        "json fields": fields,
    }


def _answers(url):
    try:
        return _fetch(url).status == 200
    except OSError:
        return False
