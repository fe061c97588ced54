"""Listens to nodes, on a thread of its own so that a slow screen cannot make them look silent."""

import math
import secrets
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any, Self

import zmq

from launcher.views.live.board import Board, Snapshot
from launcher.views.live.statuses import BadStatus, read_status
from launcher.workers import allow_files_for
from sensor_node.network.curve import KeyPair
from sensor_node.network.observers import TOPIC
from sensor_node.network.subscriber import Subscriber
from sensor_node.protocol.events import Record
from topology.errors import Failure
from topology.network import Topology
from topology.spec.addresses import Address

_BATCH_S = 0.05
_HEARTBEAT_S = 1.0


class Observer:
    """Use in a `with` block. It only subscribes, and its methods may be called from any thread."""

    def __init__(
        self,
        topology: Topology,
        addresses: Mapping[int, Address],
        live: bool,
        key: KeyPair | None = None,
        starting: bool = False,
    ) -> None:
        """`addresses` says where to listen, by each node's index. Nodes that are `starting` may take their time."""
        self.topology = topology
        self._addresses, self._key = addresses, key
        self._board = Board(topology, live, math.inf if starting else time.monotonic())
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="observer", daemon=True)
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        allow_files_for(len(self.topology.nodes))
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()

    def snapshot(self) -> Snapshot:
        if self._failure:
            raise Failure(f"The nodes cannot be watched: {self._failure}.")
        with self._lock:
            return self._board.snapshot(time.monotonic())

    def plots(self, index: int) -> dict[str, Any]:
        with self._lock:
            return self._board.plots(index, time.monotonic())

    def take_news(self) -> list[Record]:
        with self._lock:
            news = list(self._board.news)
            self._board.news.clear()
        return news

    def note(self, records: Iterable[Record]) -> None:
        """Take events that came some other way, as a cluster's do."""
        with self._lock:
            for record in records:
                self._board.note(self.topology.index(record["node"]), record, time.monotonic())

    def _listen(self) -> None:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        context.set(zmq.MAX_SOCKETS, 1024 + 6 * len(self._addresses))
        # A node notices a topic that is new to it, and then repeats its latest events.
        topics = [TOPIC, TOPIC + secrets.token_hex(8).encode()]
        subscribers: dict[int, Subscriber] = {}
        try:
            for index, address in self._addresses.items():
                curve = (self._key, self.topology.nodes[index].public_key or "") if self._key else None
                subscribers[index] = Subscriber(
                    context, address, topics, _HEARTBEAT_S, time.monotonic(), curve
                )
            while not self._closing.wait(_BATCH_S):
                for index, subscriber in subscribers.items():
                    self._read(index, subscriber)
        except Exception as error:  # a view that had lost this thread would show every node as down
            self._failure = error
        finally:
            for subscriber in subscribers.values():
                subscriber.close()
            context.destroy(0)

    def _read(self, index: int, subscriber: Subscriber) -> None:
        now = time.monotonic()
        with self._lock:
            for frame in subscriber.frames(now):
                try:
                    self._board.hear(index, read_status(frame, self.topology.nodes[index].id), now)
                except BadStatus as trouble:
                    self._board.explain(index, str(trouble))
            subscriber.tend(now)
            if subscriber.trouble:
                self._board.explain(index, subscriber.trouble)
