"""The messages on an MQTT topic."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from sensor_node.connections.mqtt_client import connect, new_client, random_client_id
from sensor_node.formats.lines import MAX_LINE_CHARS, TOO_LONG, message_lines
from sensor_node.formats.rows import Message
from sensor_node.sources.live.feed import WAKE_S, Feed, Inbox
from topology.spec.sources import MqttSource


class MqttFeed(Feed):
    """Connects and subscribes, and does both again after the broker was lost.

    At QoS 1 the broker is asked to keep the session, and so what is published while the connection is down.
    """

    def __init__(self, spec: MqttSource, folder: Path) -> None:
        self.name = spec.url
        self._spec = spec.model_copy(update={"client_id": spec.client_id or random_client_id()})
        self._client = new_client(self._spec, folder, keeps_session=spec.qos == 1)
        self._folder, self._is_passing_session = folder, spec.qos == 1 and not spec.client_id
        self._heard = False

    def run(self, inbox: Inbox) -> None:
        # The broker repeats its retained message at every subscription, and it is news only once.
        takes_retained = not self._heard
        only = (self._spec.where or {}).get("topic")
        many = only is None and bool(set(self._spec.broker.topic) & set("+#"))

        def on_message(_client: object, _data: object, message: Any) -> None:
            if only in (None, message.topic) and (takes_retained or not message.retain):
                self._heard, payload = True, message.payload
                fits = len(payload) <= MAX_LINE_CHARS
                lines = message_lines(payload, self._spec.encoding) if fits else [TOO_LONG]
                inbox.put([_on(message.topic, line) for line in lines] if many else lines)

        def on_subscribe(_client: object, _data: object, _id: int, codes: Any, _properties: object) -> None:
            if codes[0].is_failure:
                raise ConnectionError("the broker refused the subscription")
            inbox.fault = None

        client = self._client
        client.on_message, client.on_subscribe = on_message, on_subscribe
        connect(client, self._spec)
        try:
            client.subscribe(self._spec.broker.topic, self._spec.qos)
            while not inbox.closing.is_set():
                if client.loop(WAKE_S):
                    raise ConnectionError("the connection to the broker was lost")
        finally:
            client.disconnect()
        if self._is_passing_session:  # nobody will come back under this id, and a clean session ends it
            with suppress(OSError):
                connect(last := new_client(self._spec, self._folder), self._spec, 1.0)
                last.disconnect()


def _on(topic: str, line: str) -> Message:
    message = Message(line)
    message.topic = topic
    return message
