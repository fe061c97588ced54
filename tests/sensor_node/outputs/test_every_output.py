"""Each kind of output against a real receiver. A new kind needs an entry in RECEIVERS."""

import base64
import json
import time
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import pytest

from sensor_node.outputs.base import OUTPUTS, open_output
from sensor_node.protocol.event_schema import _IF_MISSING
from tests.support.mosquitto import Mosquitto
from tests.support.networks import network
from tests.support.processes import until
from tests.support.webhook import Webhook
from topology.errors import InputError
from topology.spec.outputs import OUTPUT_SPECS, EventKind

EVENT = {"id": "1-a", "event": "sensor_fault", "node": 1, "round": 7, "time": None, "reason": "é $(x)\r\n"}


def output(folder=Path(), **settings):
    return open_output(network([], outputs=[settings]).nodes[0].outputs[0].for_node(1), folder)


@contextmanager
def program(folder):
    (folder / "take").write_text('#!/bin/sh\ncat > "$1"\n')
    (folder / "take").chmod(0o755)
    yield {"run": ["./take", "$HOME; {id}"]}, lambda: json.loads((folder / "$HOME; 1").read_text())
    (folder / "take").unlink()


@contextmanager
def web_server(folder):
    with Webhook() as hook:
        yield {"url": hook.url}, lambda: hook.events[0]


@contextmanager
def broker(folder):
    from paho.mqtt.subscribe import simple

    (folder / "password").write_text("sesame\n")
    with Mosquitto(folder, login=("me", "sesame")) as mosquitto:
        settings = {
            "url": mosquitto.url("a/{id}"),
            "username": "me",
            "password_file": "password",
            "retain": True,
        }
        login = {"username": "me", "password": "sesame"}
        yield (
            settings,
            lambda: json.loads(simple("a/1", hostname="127.0.0.1", port=mosquitto.port, auth=login).payload),
        )


RECEIVERS = {"command": program, "webhook": web_server, "mqtt": broker}


@pytest.mark.parametrize("kind", OUTPUT_SPECS)
def test_an_event_arrives_whole_and_a_receiver_that_is_gone_is_an_error(tmp_path, kind):
    assert kind in OUTPUTS
    with RECEIVERS[kind](tmp_path) as (settings, received):
        sender = output(tmp_path, type=kind, **settings)
        sender.probe()
        sender.send(EVENT)
        assert received() == EVENT
    for attempt in (sender.probe, lambda: sender.send(EVENT)):
        with pytest.raises(OSError):
            attempt()


def test_an_output_can_ask_for_any_event_but_state():
    assert set(_IF_MISSING) - set(get_args(EventKind)) == {"state"}


def test_a_command_that_hangs_is_ended_with_its_children(tmp_path):
    sender = output(tmp_path, type="command", run=["sh", "-c", "sleep 600 & echo $! > pid; wait"], timeout=1)
    with pytest.raises(OSError, match="did not end within 1 s"):
        sender.send(EVENT)
    stat = Path("/proc", (tmp_path / "pid").read_text().strip(), "stat")

    def ended():
        try:
            return ") Z " in stat.read_text()
        except OSError:
            return True

    until(ended)


def trickle(connection):
    try:
        for _ in range(2000):
            connection.write(b"H")
            time.sleep(0.05)
    except OSError:
        pass


@pytest.mark.parametrize(
    ("answer", "timeout", "said"),
    [
        (500, 60, "answered 500"),
        (307, 60, "redirects"),
        (lambda connection: connection.write(b"POST /hook sesame\r\n"), 60, "no HTTP answer"),
        (trickle, 0.3, "no HTTP answer"),
    ],
)
def test_a_webhook_that_fails_never_shows_its_secrets(monkeypatch, answer, timeout, said):
    with Webhook(answers=[answer]) as hook:
        monkeypatch.setenv("URL", hook.url)
        monkeypatch.setenv("TOKEN", "sesame")
        sender = output(type="webhook", url_env="URL", token_env="TOKEN", timeout=timeout)
        with pytest.raises(OSError, match=said) as error:
            sender.send(EVENT)
        assert [request.headers["Authorization"] for request in until(lambda: hook.requests)] == [
            "Bearer sesame"
        ]
    assert not any(secret in f"{sender.name} {error.value}" for secret in ("sesame", "/hook"))


@pytest.mark.parametrize("key", ["url_env", "token_env"])
def test_a_malformed_secret_is_refused_without_being_shown(monkeypatch, key):
    monkeypatch.setenv("SECRET", "sesame\r\nX: y")
    with pytest.raises(InputError, match="in SECRET should be") as error:
        output(
            type="webhook", **{key: "SECRET"}, **({} if key == "url_env" else {"url": "http://127.0.0.1/"})
        )
    assert "sesame" not in str(error.value)


def test_a_line_of_text_goes_over_tls_only_to_a_server_that_is_trusted(tmp_path):
    certificate = Mosquitto(tmp_path, tls=True).ca_file
    (tmp_path / "password").write_text("sésame\r\n")
    with Webhook(tls=(certificate, tmp_path / "broker.key")) as hook:
        settings = {
            "type": "webhook",
            "url": hook.url + " é",
            "format": "text",
            "headers": {"Title": "Pi {id}"},
        }
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            output(**settings).send(EVENT)
        output(tmp_path, **settings, ca_file=certificate, username="me", password_file="password").send(EVENT)
    [request] = hook.requests
    assert request.path == "/hook%20%C3%A9" and "node 1  sensor fault: é" in request.body.decode()
    assert (request.headers["Title"], request.headers["Idempotency-Key"]) == ("Pi 1", "1-a")
    assert base64.b64decode(request.headers["Authorization"].split()[1]).decode() == "me:sésame"


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"type": "webhook"}, 'needs a "url"'),
        ({"type": "webhook", "url": "file:///etc/passwd"}, "should be like https"),
        ({"type": "webhook", "url": "http://a:99999/"}, "should be like https"),
        ({"type": "webhook", "url": "http://me:sesame@a/"}, "password_env"),
        ({"type": "webhook", "url": "http://a/", "headers": {"Authorization": "sesame"}}, "token_env"),
        ({"type": "webhook", "url": "http://a/", "headers": {"A": "b\r\nC: d"}}, "one line"),
        ({"type": "webhook", "url": "http://a/", "username": "me"}, "both a username"),
        ({"type": "mqtt", "url": "mqtt://a/b/#"}, "wildcard"),
        ({"type": "command", "run": "siren --on"}, "list"),
        ({"type": "command", "run": ["siren"], "events": ["state"]}, "'alarm'"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(InputError, match=said) as error:
        network([], outputs=[settings])
    assert "outputs[0]" in str(error.value) and "sesame" not in str(error.value)
