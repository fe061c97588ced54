"""The socket on which one other node is heard. A sender is known by this link, never by what it claims."""

import socket
import threading
from collections.abc import Iterator, Sequence

import zmq

from sensor_node.network.curve import KeyPair, act_as_client
from sensor_node.network.publisher import Context, open_socket
from topology.spec.addresses import Address

_MAX_FRAME_BYTES = 128 * 1024
_FRAMES_AT_ONCE = 64
_MIN_SILENCE_S = 2.0
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_OUTCOMES = _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_CONNECT_RETRIED


class Subscriber:
    """A SUB socket that is built anew after silence.

    That is the one cure for a peer that lost power, an oversize frame, a refused key and a changed
    address, after each of which ZeroMQ may never connect again.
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
        self._build(now)

    def frames(self, now: float) -> Iterator[bytes]:
        """What has arrived, but only so much that a flood cannot hold the caller."""
        for _ in range(_FRAMES_AT_ONCE):
            try:
                frame = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            self._quiet_since, self.trouble, self.mismatched = now, None, False
            yield frame

    def redirect(self, address: Address, curve: tuple[KeyPair, str] | None) -> None:
        """From the next `tend`, hear only this address, with these keys."""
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
        if now - self._quiet_since > self._silence_s and not self._lookup and not self.socket.poll(0):
            self.diagnose()
            self.close()
            self._build(now)

    def diagnose(self) -> None:
        """Bring `trouble` up to date with what became of the attempts to connect."""
        events = []
        while self._monitor.poll(0):
            events.append(int.from_bytes(self._monitor.recv_multipart()[0][:2], "little"))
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

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(0)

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
        self.socket.monitor(endpoint, _OUTCOMES | zmq.EVENT_DISCONNECTED)
        self._monitor.connect(endpoint)
        self._quiet_since = now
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
        return f'the handshake fails: what answers at {self.address} wants a key ("curve"), or is not a node'
