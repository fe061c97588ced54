"""What chat services, templates, brokers and Home Assistant are sent."""

import json
import os
import re
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs
from xml.etree import ElementTree

import pytest

from launcher.fleet.keys import make_keys
from sensor_node.connections import tls
from sensor_node.outputs.base import open_output
from sensor_node.outputs.receivers import webhook
from tests.support.lone import CHANGE, lone, metric
from tests.support.mosquitto import Mosquitto
from tests.support.networks import free_port, network
from tests.support.processes import until
from tests.support.webhook import Webhook
from topology.errors import InputError

WORDS = '<!channel> @everyone <@1> *a* _b_ `c` [d](http://e) & "f" \\ {node} {{DATE(x)}} é'
EVENT = {"id": "1-a", "event": "sensor_fault", "node": 1, "round": 7, "time": 1767225600.0, "reason": WORDS}


def output(folder=Path(), **settings):
    return open_output(network([], outputs=[settings]).nodes[0].outputs[0].for_node(1), folder)


def posted(event=EVENT, **settings):
    with Webhook() as hook:
        output(type="webhook", url=hook.url, **settings).send(event)
    return hook.requests[0]


def as_seen(text):
    return text.replace("\N{ZERO WIDTH SPACE}", "")


def test_slack_gets_text_with_no_control_characters_and_no_markup():
    request = posted(format="slack")
    body = json.loads(request.body)
    assert request.headers["Content-Type"] == "application/json" and body["mrkdwn"] is False
    assert not re.search(r"[<>]|&(?!amp;|lt;|gt;)|@\w", body["text"])
    assert f"sensor fault: {WORDS}" in as_seen(ElementTree.fromstring(f"<t>{body['text']}</t>").text)


def test_discord_gets_content_that_mentions_nobody_and_fits():
    request = posted(format="discord")
    body = json.loads(request.body)
    assert request.path == "/hook?wait=true" and body["allowed_mentions"] == {"parse": []}
    assert not re.search(r"[*_`\[<]|@\w", re.sub(r"\\.", "", body["content"]))
    assert f"sensor fault: {WORDS}" in as_seen(re.sub(r"\\(.)", r"\1", body["content"]))
    assert len(json.loads(posted(EVENT | {"reason": "*" * 5000}, format="discord").body)["content"]) <= 2000


def test_teams_gets_an_adaptive_card_whose_text_is_plain():
    body = json.loads(posted(format="teams").body)
    [attachment] = body["attachments"]
    assert (body["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    [run] = attachment["content"]["body"][0]["inlines"]
    assert run["type"] == "TextRun" and "{{" not in run["text"] and WORDS in as_seen(run["text"])


FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.mark.parametrize(
    ("body", "headers", "read"),
    [
        ({"a": ["is {reason}"]}, {}, lambda text: json.loads(text)["a"][0]),
        ('{"a": "is {reason}"}', {}, lambda text: json.loads(text)["a"]),
        ("a=is+{reason}&b=1", FORM, lambda text: parse_qs(text)["a"][0]),
        ({"a": "is {reason}"}, FORM, lambda text: parse_qs(text)["a"][0]),
        (
            '<a b="is {reason}"/>',
            {"content-type": "text/xml"},
            lambda text: ElementTree.fromstring(text).get("b"),
        ),
        ("is {reason}", {}, str),
    ],
)
def test_a_template_escapes_values_for_its_content_type(body, headers, read):
    assert read(posted(body=body, headers=headers).body.decode()) == f"is {WORDS}"


def test_a_template_keeps_types_and_refuses_a_misspelt_field():
    body = {"n": "{round}", "at": "{iso_time}", "key": "{id}/{event_id}", "none": "{cause.node}"}
    assert json.loads(posted(body=body).body) == {
        "n": 7,
        "at": "2026-01-01T00:00:00Z",
        "key": "1/1-a",
        "none": None,
    }
    with pytest.raises(InputError, match=r'has \{reson\}, .* Did you mean "reason"'):
        posted(body="{reson}")


def test_a_plain_authority_is_trusted_with_the_defaults_of_python_3_13(tmp_path, monkeypatch):
    def strict(*arguments, usual=ssl.create_default_context, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    make = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    for rest in (
        "-subj /CN=ca -keyout ca.key -out ca.crt",
        "-subj /CN=other -keyout other.key -out other.crt",
        "-subj /CN=hook -addext subjectAltName=IP:127.0.0.1 -CA ca.crt -CAkey ca.key -keyout key -out crt",
    ):
        subprocess.run(f"{make} {rest}".split(), cwd=tmp_path, check=True, capture_output=True)
    more = [f"certfile {tmp_path}/crt", f"keyfile {tmp_path}/key"]
    with Webhook(tls=(tmp_path / "crt", tmp_path / "key")) as hook, Mosquitto(tmp_path, more=more) as broker:
        for settings in (
            {"type": "webhook", "url": hook.url},
            {"type": "mqtt", "url": broker.url("a").replace(":", "s:", 1)},
        ):
            output(tmp_path, **settings, ca_file="ca.crt").send(EVENT)
            with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
                output(tmp_path, **settings, ca_file="other.crt").send(EVENT)
    assert hook.events == [EVENT]


def test_a_client_id_is_made_up_or_set(tmp_path):
    with Mosquitto(tmp_path, more=["allow_zero_length_clientid false"]) as broker:
        output(type="mqtt", url=broker.url("a")).send(EVENT)
        output(type="mqtt", url=broker.url("a"), client_id="river-{id}").send(EVENT)
    made_up, chosen = re.findall(r"connected from \S+ as (\S+)", (tmp_path / "mosquitto.log").read_text())
    assert made_up.isalnum() and len(made_up) <= 23 and chosen == "river-1"


@contextmanager
def listening(broker):
    """Gives the latest payload on each topic."""
    from paho.mqtt.client import CallbackAPIVersion, Client

    client, latest = Client(CallbackAPIVersion.VERSION2), {}
    client.on_message = lambda _client, _data, message: latest.update(
        {message.topic: message.payload.decode()}
    )
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#")
    client.loop_start()
    try:
        yield latest
    finally:
        client.disconnect()
        client.loop_stop()


def shown(latest):
    """Each entity's state, found as Home Assistant finds it."""
    from jinja2 import Template

    states = {}
    for topic, payload in list(latest.items()):
        if re.fullmatch(r"homeassistant/(binary_sensor|sensor)/[\w-]+/config", topic):
            config = json.loads(payload)
            assert config["unique_id"] and config["device"]["identifiers"]
            states[config["name"]] = "unavailable"
            if latest.get(config["availability_topic"]) == "online" and config["state_topic"] in latest:
                value = json.loads(latest[config["state_topic"]])
                states[config["name"]] = Template(config["value_template"]).render(value_json=value)
    return states


def test_home_assistant_finds_the_reading_the_alarm_and_that_the_node_is_gone(tmp_path, processes):
    with Mosquitto(tmp_path) as broker:
        settings = {
            "type": "mqtt",
            "url": broker.url("river/{id}"),
            "home_assistant": True,
            "client_id": "n{id}",
        }
        node = processes.node(1, lone(tmp_path, settings))
        node.wait_for("ready")
        broker.restart()  # which forgets all that was retained
        with listening(broker) as latest:
            until(lambda: shown(latest).get("Alarm") == "OFF", lambda: latest)
            node.send(CHANGE)
            until(lambda: {"Alarm": "ON", "reading": "9.0"}.items() <= shown(latest).items(), lambda: latest)
            until(lambda: '"alarm"' in latest.get("river/1", ""))
            latest.clear()
            broker.publish("homeassistant/status", "online")
            until(lambda: shown(latest).get("Alarm") == "ON")
        node.kill()
        with listening(broker) as latest:
            until(
                lambda: (
                    list(shown(latest).values()) == ["unavailable"] * 5
                    and latest.get("river/1/availability") == "offline"
                )
            )


@pytest.mark.parametrize("where", ["SSL_CERT_FILE", "SSL_CERT_DIR"])
def test_the_systems_authorities_are_trusted_from_its_file_or_its_folder(tmp_path, monkeypatch, where):
    certificate = Mosquitto(tmp_path, tls=True).ca_file
    subprocess.run(["openssl", "rehash", tmp_path], check=True, capture_output=True)
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)
    monkeypatch.setenv(where, certificate if where == "SSL_CERT_FILE" else str(tmp_path))
    monkeypatch.setattr(webhook, "system_context", tls.system_context.__wrapped__)  # a process makes only one
    with Webhook(tls=(certificate, tmp_path / "broker.key")) as hook:
        output(type="webhook", url=hook.url).send(EVENT)
    assert hook.events == [EVENT]


def test_an_encrypted_node_with_every_output_stays_under_45_mib(tmp_path, processes):
    with (
        Mosquitto(tmp_path, tls=True) as broker,
        Webhook(tls=(broker.ca_file, tmp_path / "broker.key")) as hook,
    ):
        trusted = {"ca_file": broker.ca_file}
        path = lone(
            tmp_path,
            {"type": "command", "run": ["true"]},
            {"type": "webhook", "url": hook.url, "format": "slack", "events": ["incident"], **trusted},
            {"type": "mqtt", "url": broker.url("a"), "home_assistant": True, **trusted},
            history={},
        )
        make_keys(path, tmp_path)
        port, options = free_port(), ("--key", tmp_path / "1.key", "--state-dir", tmp_path)
        node = processes.node(1, path, *options, "--metrics", f"127.0.0.1:{port}")
        node.send(CHANGE)
        node.wait_for("alarm")
        until(lambda: metric(port, "output_delivered_total") == 3)
        status = Path(f"/proc/{node.pid}/status").read_text()
    assert int(status.partition("VmRSS:")[2].split()[0]) < 45 * 1024
