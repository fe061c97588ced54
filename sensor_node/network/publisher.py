"""The socket on which a node speaks."""

import errno
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import zmq

from sensor_node.protocol.message import TOPIC
from topology.errors import Failure, InputError
from topology.spec.addresses import Address
from topology.spec.top_level import NodeId

Context = zmq.Context[zmq.Socket[bytes]]

QUEUE_MESSAGES = 32
"""A full queue keeps the oldest messages, which are of no use, so queues are short."""
_send = zmq.backend.Socket.send  # without the options of its wrapper
_LINGER_MS = 2000
_REBIND_S = 5.0
_MAX_SUBSCRIPTION_BYTES = 1024
_MAX_TOPICS = 4096


def presence_topic(node_id: NodeId) -> bytes:
    """Nothing is sent on it: a neighbour subscribes to it to say who it is.

    It sorts after the topic of the rounds, so that subscription is in force once this one is seen.
    """
    return f"{TOPIC.decode()}~{node_id}/".encode()


def new_context(neighbor_count: int, stack: ExitStack) -> Context:
    context: Context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 1024 + 6 * neighbor_count)
    stack.callback(context.destroy)
    return context


def open_socket(context: Context, kind: int) -> zmq.Socket[bytes]:
    """A socket that notices a peer which has lost power. ZMTP heartbeats can abort a process, so TCP does it."""
    socket = context.socket(kind)
    options: dict[int, Any] = {
        zmq.LINGER: 0,
        zmq.SNDHWM: QUEUE_MESSAGES,
        zmq.RCVHWM: QUEUE_MESSAGES,
        zmq.TCP_KEEPALIVE: 1,
        zmq.TCP_KEEPALIVE_IDLE: 10,
        zmq.TCP_KEEPALIVE_INTVL: 5,
        zmq.TCP_KEEPALIVE_CNT: 3,
        zmq.TCP_MAXRT: 30_000,
    }
    for option, value in options.items():
        socket.set(option, value)
    return socket


class Publisher:
    """An XPUB socket, which knows what is subscribed to."""

    def __init__(self, context: Context) -> None:
        self.socket = open_socket(context, zmq.XPUB)
        self.socket.set(zmq.MAXMSGSIZE, _MAX_SUBSCRIPTION_BYTES)
        self.send: Callable[[bytes], object] = self._send_to_socket
        self._sent = 0
        self.topics: set[bytes] = set()
        self._receivers: list[Callable[[bytes], object]] = [self.send]

    def also_to(self, deliver: Callable[[bytes], None]) -> None:
        """A neighbour in this process is handed each frame."""
        self._receivers.append(deliver)
        self.send = self._send_to_each

    def _send_to_socket(self, frame: bytes) -> None:
        """A socket learns that its queues have emptied only once a millisecond, unless it is asked for its events.

        A quick replay sends more than they hold in that time, and the rest would be dropped.
        """
        self._sent += 1
        if not self._sent % (QUEUE_MESSAGES // 4):
            self.socket.get(zmq.EVENTS)
        _send(self.socket, frame)

    def _send_to_each(self, frame: bytes) -> None:
        for receive in self._receivers:
            receive(frame)

    def listen(self, address: Address, inherited_fd: int | None = None) -> None:
        """Bind, or take over a socket that the launcher has bound."""
        endpoint = address if address.is_numeric or address.host == "*" else _resolved(address)
        if inherited_fd is not None:
            self.socket.set(zmq.USE_FD, inherited_fd)
        self.socket.set(zmq.IPV6, endpoint.host == "*" or ":" in endpoint.host)
        try:
            self.socket.bind(str(endpoint))
        except zmq.ZMQError as error:
            advice = {
                errno.EADDRINUSE: f"port {address.port} is in use. Is this node running already, "
                "or another site with the same ports?",
                errno.EACCES: "permission is denied. Use a port above 1023.",
            }.get(
                error.errno or 0,
                f'{zmq.strerror(error.errno or 0)}. Is that an address of this device? See "bind".',
            )
            raise InputError(f"Cannot listen on {address}: {advice}") from None

    def begin_anew(self, secret_key: str) -> None:
        """Hang up on every subscriber, since a key is checked only in the handshake. They connect again."""
        endpoint, deadline = self.socket.get_string(zmq.LAST_ENDPOINT), time.monotonic() + _REBIND_S
        self.socket.unbind(endpoint)
        self.socket.set(zmq.CURVE_SECRETKEY, secret_key.encode())
        while True:
            try:
                self.socket.bind(endpoint)
                return
            except zmq.ZMQError as error:  # another thread lets go of the port, a moment later
                if time.monotonic() > deadline:
                    raise Failure(f"Cannot listen on {endpoint} again: {error}.") from None
                time.sleep(0.002)

    def read_subscriptions(self) -> None:
        """Bring `topics` up to date."""
        for _ in range(_MAX_TOPICS):
            try:
                change = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            if change[:1] == b"\0":
                self.topics.discard(change[1:])
            elif change[:1] == b"\1" and len(self.topics) < _MAX_TOPICS:
                self.topics.add(change[1:])

    def close(self, flush: bool = False) -> None:
        self.socket.close(_LINGER_MS if flush else 100)


def _resolved(address: Address) -> Address:
    import socket

    try:
        return Address(socket.gethostbyname(address.host), address.port)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot listen on {address}: the name cannot be resolved ({error}).") from None
