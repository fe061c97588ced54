"""The messages on an MQTT topic, or for the nodes of one process, on each one's topic over one connection."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, cast

from sensor_node.connections.mqtt_client import connect, new_client, random_client_id
from sensor_node.formats.lines import MAX_LINE_CHARS, TOO_LONG, message_lines
from sensor_node.formats.rows import TopicLine
from sensor_node.sources.live.feed import WAKE_S, Feed, Inbox
from topology.spec.broker import MqttConnection
from topology.spec.sources import MqttSource, TextSource

Members = Mapping[Inbox, MqttSource]


class MqttFeed(Feed):
    """Connects and subscribes, and does both again after the broker was lost.

    At QoS 1 the broker is asked to keep the session, and so what is published while the connection is down.
    """

    def __init__(self, spec: MqttSource, folder: Path) -> None:
        self.name = spec.url
        self._spec = spec.model_copy(update={"client_id": spec.client_id or random_client_id()})
        self._client = new_client(self._spec, folder, keeps_session=spec.qos == 1)
        self._folder, self._is_passing_session = folder, spec.qos == 1 and not spec.client_id
        self._heard: set[Inbox] = set()
        self._readers: dict[str, dict[Inbox, MqttSource]] = {}
        """For each topic that is subscribed to."""

    def run(self, inbox: Inbox) -> None:
        # The broker repeats its retained message at every subscription, and it is news only once.
        had_news, asked = set(self._heard), dict[int | None, str]()

        def on_message(_client: object, _data: object, message: Any) -> None:
            for each, spec in self._readers_of(message.topic).items():
                only = (spec.where or {}).get("topic")
                if only in (None, message.topic) and not (message.retain and each in had_news):
                    self._heard.add(each)
                    fits = len(message.payload) <= MAX_LINE_CHARS
                    lines = message_lines(message.payload, spec.encoding) if fits else [TOO_LONG]
                    many = only is None and _has_wildcard(_topic(spec.url))
                    each.put([_on(message.topic, line) for line in lines] if many else lines)

        def on_subscribe(
            _client: object, _data: object, number: int, codes: Any, _properties: object
        ) -> None:
            if codes[0].is_failure and len(self._readers) == 1:
                raise ConnectionError("the broker refused the subscription")
            for each, spec in self._readers.get(asked.pop(number, ""), {}).items():
                if codes[0].is_failure:
                    each.fail(f"{spec.url} cannot be read: the broker refused the subscription.")
                else:
                    each.recover()

        client, own, known = self._client, {inbox: self._spec}, None
        client.on_message, client.on_subscribe = on_message, on_subscribe
        self._readers = {}
        members: Members = getattr(inbox, "members", own)
        if len({spec.url for spec in members.values()}) > 1:
            self.name = self._spec.url.removesuffix(f"/{self._spec.broker.topic}")
        connect(client, self._spec)
        try:
            while not inbox.closing.is_set():
                if (members := getattr(inbox, "members", own)) is not known:  # a node may join later
                    known = members
                    for topic in self._sort(members):
                        asked[client.subscribe(topic, self._spec.qos)[1]] = topic
                if client.loop(WAKE_S):
                    raise ConnectionError("the connection to the broker was lost")
        finally:
            client.disconnect()
        if self._is_passing_session:  # nobody will come back under this id, and a clean session ends it
            with suppress(OSError):
                connect(last := new_client(self._spec, self._folder), self._spec, 1.0)
                last.disconnect()

    def _sort(self, members: Members) -> list[str]:
        """Returns the topics that are new."""
        before, self._readers = self._readers, {}
        for inbox, spec in members.items():
            self._readers.setdefault(_topic(spec.url), {})[inbox] = spec
        return [topic for topic in self._readers if topic not in before]

    def _readers_of(self, topic: str) -> Members:
        readers = self._readers
        return readers.get(topic) or next((readers[each] for each in readers if _overlap(each, topic)), {})


def connection_of(spec: TextSource) -> list[object]:
    """What two sources must have in common to use one connection."""
    assert isinstance(spec, MqttSource)
    keys = sorted(MqttConnection.model_fields.keys() - {"url"})
    return [spec.broker._replace(topic=""), spec.qos, *(getattr(spec, key) for key in keys)]


def can_share(spec: TextSource, others: Iterable[TextSource]) -> bool:
    """A broker may send a message once for each subscription that it matches, so no two may overlap."""
    topic, *theirs = (_topic(cast(MqttSource, each).url) for each in (spec, *others))
    return not any(each != topic and _overlap(each, topic) for each in theirs)


def _overlap(one: str, other: str) -> bool:
    """Whether some topic matches both."""
    if one.startswith("$share/") or other.startswith("$share/"):
        return True
    if not _has_wildcard(one + other):
        return one == other
    for pair in zip_longest(one.split("/"), other.split("/")):
        if "#" in pair:
            return True
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return False
    return True


def _has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


@cache
def _topic(url: str) -> str:
    return url.partition("://")[2].partition("/")[2]


def _on(topic: str, line: str) -> TopicLine:
    message = TopicLine(line)
    message.topic = topic
    return message
