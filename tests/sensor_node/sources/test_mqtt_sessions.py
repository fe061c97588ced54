"""Client ids and sessions at an MQTT broker."""

import socket
from contextlib import closing
from pathlib import Path

import pytest

from sensor_node.sources.opening import live
from tests.support.mosquitto import Mosquitto
from tests.support.networks import document, network, write
from tests.support.processes import launcher, run, until

URL = "mqtt://127.0.0.1:1/{id}"


@pytest.mark.parametrize(
    ("source", "output", "refused"),
    [("n{id}", "n{id}", True), ("same", None, True), ("{id}-in", "{id}-out", False)],
)
def test_check_refuses_a_client_id_that_is_shared(tmp_path, source, output, refused):
    outputs = [{"type": "mqtt", "url": URL, "client_id": output}] if output else []
    content = document([[1, 2]], source={"type": "mqtt", "url": URL, "client_id": source}, outputs=outputs)
    path = write(tmp_path, content)
    for result in (
        launcher("check", path),
        run("sensor-node", "--id", 2, "--topology", path, "--check", "--offline"),
    ):
        assert (result.returncode == 2, "client_id" in result.stderr) == (refused, refused), result.stderr


def test_at_qos_1_what_is_published_while_the_connection_is_down_still_comes(tmp_path):
    with Mosquitto(tmp_path, more=["log_type all"]) as broker:
        spec = network([], source={"type": "mqtt", "url": broker.url("a"), "qos": 1}).nodes[0].source
        log, taken = tmp_path / "mosquitto.log", []
        with closing(live(spec, Path())) as source:
            until(lambda: "Sending SUBACK" in log.read_text())
            source._feed._client.socket().shutdown(socket.SHUT_RDWR)
            for value in range(5):
                broker.publish("a", str(value))
            until(lambda: taken.extend(source.take(0).readings) or len(taken) >= 5, patience_s=20)
    assert taken == [(value,) for value in range(5)]
