"""The socket on which one other node is heard. A sender is known by this link, never by what it claims."""

import socket
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import zmq

from sensor_node.network.curve import KeyPair, act_as_client
from sensor_node.network.publisher import Context, open_socket
from topology.spec.addresses import Address

_MAX_FRAME_BYTES = 128 * 1024
_FRAMES_AT_ONCE = 64
_MIN_SILENCE_S = 2.0
_SLOWEST_HANDSHAKE_S = 30.0
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_OUTCOMES = _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_CONNECT_RETRIED
_UNDER_WAY = (zmq.EVENT_CONNECTED, zmq.EVENT_HANDSHAKE_SUCCEEDED)


class _Spare(NamedTuple):
    socket: zmq.Socket[bytes]
    monitor: zmq.Socket[bytes]
    until: float


class Subscriber:
    """A SUB socket that is built anew after silence.

    That is the one cure for a peer that lost power, an oversize frame, a refused key and a changed
    address, after each of which ZeroMQ may never connect again. On a slow link a handshake takes longer
    than that silence, so one socket that has got so far is kept as a spare, and the first to be heard stays.
    """

    def __init__(
        self,
        context: Context,
        address: Address,
        topics: Sequence[bytes],
        period_s: float,
        now: float,
        curve: tuple[KeyPair, str] | None = None,
    ) -> None:
        """`curve` is this end's keys, and the public key of the node at `address`."""
        self.address = address
        self.trouble: str | None = None
        """Why there is no connection, if that is known."""
        self.mismatched = False
        """Whether that trouble is one of keys or security, which will not pass by itself."""
        self.connected = False
        """Whether the handshake had succeeded, at the last `diagnose`."""
        self.broken = 0
        """Connections that ended because the peer sent an oversize frame or broke the protocol."""
        self._context, self._topics, self._curve = context, topics, curve
        self._silence_s = max(_MIN_SILENCE_S, 3 * period_s)
        self._attempts = 0
        self._outdated = self._retired = False
        self._lookup: threading.Thread | None = None
        self._found: Address | None = None
        self._spare: _Spare | None = None
        self.socket: zmq.Socket[bytes]
        self._monitor: zmq.Socket[bytes]
        self._build(now)

    @property
    def connecting(self) -> bool:
        """Whether something has answered, but is slow to finish the handshake."""
        return self._spare is not None

    def frames(self, now: float) -> Iterator[bytes]:
        """What has arrived, but only so much that a flood cannot hold the caller."""
        for _ in range(_FRAMES_AT_ONCE):
            try:
                frame = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            self._quiet_since, self.trouble, self.mismatched = now, None, False
            if not self._heard:
                self.settle()
            yield frame

    def settle(self) -> None:
        """Something has been heard on `socket`."""
        self._heard = True
        self._drop_spare()

    def redirect(self, address: Address | None, curve: tuple[KeyPair, str] | None) -> None:
        """From the next `tend`, hear only this address, with these keys."""
        assert address, "only a neighbour in this process may lack one"
        self._outdated |= self._retired or (address, curve) != (self.address, self._curve)
        self.address, self._curve, self._retired = address, curve, False

    def retire(self) -> None:
        """From the next `tend`, hear nobody."""
        self._outdated = self._retired = True

    def tend(self, now: float) -> None:
        """Call often. It may replace `socket`."""
        if self._outdated:
            self._outdated = self.mismatched = False
            self._lookup = self._found = self.trouble = None
            self.close()
            self._build(now)
        if self._lookup and not self._lookup.is_alive():
            self._lookup = None
            if self._found:
                self._connect(self._found)
        if (spare := self._spare) and spare.socket.poll(0) and not self.socket.poll(0):
            _close(self.socket, self._monitor)
            self.socket, self._monitor, self._spare, self._quiet_since = (
                spare.socket,
                spare.monitor,
                None,
                now,
            )
        if now - self._quiet_since > self._silence_s and not self._lookup and not self.socket.poll(0):
            self._rebuild(now)

    def diagnose(self) -> None:
        """Bring `trouble` up to date with what became of the attempts to connect."""
        if events := _events(self._monitor):
            self._answered = events[-1] in _UNDER_WAY
            self._judge(events)

    def close(self) -> None:
        self._drop_spare()
        _close(self.socket, self._monitor)

    def _rebuild(self, now: float) -> None:
        if spare := self._spare:
            events = _events(spare.monitor)
            self._judge(events)
            if now > spare.until or not set(events) <= set(_UNDER_WAY):
                self._drop_spare()
        self.diagnose()
        if self._answered and not (self._heard or self._spare):
            self._spare = _Spare(self.socket, self._monitor, now + _SLOWEST_HANDSHAKE_S)
        else:
            _close(self.socket, self._monitor)
        self._build(now)

    def _drop_spare(self) -> None:
        if self._spare:
            _close(self._spare.socket, self._spare.monitor)
        self._spare = None

    def _judge(self, events: list[int]) -> None:
        events = [event for event in events if event != zmq.EVENT_CONNECTED]
        if not events:
            return
        self.connected = events[-1] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        # A failed handshake is followed by one retry. More than one in a row means that nothing answers.
        failure = next((event for event in reversed(events[-3:]) if event & _HANDSHAKE_FAILED), 0)
        self.mismatched = bool(failure) and zmq.EVENT_HANDSHAKE_SUCCEEDED not in events
        if self.mismatched:
            self.trouble = self._mismatch(failure)
        elif events[-2:] == [zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED]:
            self.broken += 1
            self.trouble = "it sent an oversize or malformed frame"
        elif events[-1] == zmq.EVENT_CONNECT_RETRIED:
            self.trouble = f"nothing answers at {self.address}"
        elif self.connected:
            self.trouble = None

    def _build(self, now: float) -> None:
        self.socket = open_socket(self._context, zmq.SUB)
        self.socket.set(zmq.MAXMSGSIZE, _MAX_FRAME_BYTES)
        if self._curve:
            act_as_client(self.socket, *self._curve)
        for topic in self._topics:
            self.socket.subscribe(topic)
        self._attempts += 1
        # ZeroMQ's I/O thread blocks on a monitor that is full, so its queue has no limit. Only the ends of
        # handshakes and connections are reported, and they are read or thrown away at each rebuild.
        endpoint = f"inproc://monitor-{id(self)}-{self._attempts}"
        self._monitor = self._context.socket(zmq.PAIR)
        self._monitor.set(zmq.RCVHWM, 0)
        self.socket.monitor(endpoint, _OUTCOMES | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED)
        self._monitor.connect(endpoint)
        self._quiet_since, self._answered, self._heard = now, False, False
        if self._retired:
            self.trouble = "the topology no longer has it as a neighbour"
        elif self.address.is_numeric:
            self._connect(self.address)
        else:
            # ZeroMQ would resolve the name on its I/O thread, and stall every link meanwhile.
            self._lookup = threading.Thread(target=self._resolve, daemon=True)
            self._lookup.start()

    def _resolve(self) -> None:
        try:
            found = socket.getaddrinfo(self.address.host, self.address.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            self.trouble = f"the name {self.address.host} cannot be resolved"  # its last address is kept
        else:
            hosts = sorted({str(entry[4][0]) for entry in found}, key=lambda host: (":" in host, host))
            self._found = Address(hosts[(self._attempts - 1) % len(hosts)], self.address.port)

    def _connect(self, address: Address) -> None:
        self.socket.set(zmq.IPV6, ":" in address.host)
        self.socket.connect(str(address))

    def _mismatch(self, failure: int) -> str:
        if failure == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "it refuses this key, which its topology file does not list for a neighbour or an observer"
        if self._curve:
            # A server that cannot open the first message hangs up, and does not say why.
            return (
                f"the handshake fails: what answers at {self.address} has the wrong key, "
                'does not use "curve", or is not a running node'
            )
        return (
            f'the handshake fails: what answers at {self.address} wants a key ("curve"), '
            "or is not a running node"
        )


def _events(monitor: zmq.Socket[bytes]) -> list[int]:
    events = []
    while monitor.poll(0):
        events.append(int.from_bytes(monitor.recv_multipart()[0][:2], "little"))
    return events


def _close(sub: zmq.Socket[bytes], monitor: zmq.Socket[bytes]) -> None:
    sub.disable_monitor()
    monitor.close(0)
    sub.close(0)
