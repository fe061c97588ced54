"""CURVE: key files, and the gate that says whose keys are admitted."""

import logging
import os
import re
import threading
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from topology.errors import InputError

log = logging.getLogger(__name__)

_MAX_FILE_BYTES = 1 << 16
_SECRET = re.compile(
    rb"""^\s*secret-key\s*=\s*["']?([0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40})["']?\s*$""", re.M
)
_MAX_WARNINGS = 16


@dataclass(frozen=True)
class KeyPair:
    """Both keys, as 40 characters of Z85."""

    public: str
    secret: str = field(repr=False)

    @classmethod
    def new(cls) -> "KeyPair":
        public, secret = zmq.curve_keypair()
        return cls(public.decode(), secret.decode())

    def certificate(self) -> bytes:
        """The key file, in ZeroMQ's own format."""
        return (
            "#   ZeroMQ CURVE secret certificate. Keep it to its owner.\n"
            'metadata\n    version = "1"\n'
            f'curve\n    public-key = "{self.public}"\n    secret-key = "{self.secret}"\n'
        ).encode()


def load_key(path: Path) -> KeyPair:
    """Read a secret certificate. Raises InputError, which never quotes the file."""
    try:
        with path.open("rb") as file:
            content, mode = file.read(_MAX_FILE_BYTES), os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise InputError(f"The key {path} cannot be read: {error.strerror}.") from None
    match = _SECRET.search(content.replace(b"\0", b""))  # an editor may have saved it as UTF-16
    try:
        public = zmq.curve_public(match[1]) if match else None
    except (zmq.ZMQError, ValueError):
        public = None
    if not match or not public:
        raise InputError(
            f"{path} holds no secret key. It should be a file that `sensor-launcher keys` wrote."
        )
    if mode & 0o004:
        log.warning("every user can read the key %s. Run: chmod 600 %s", path, path)
    return KeyPair(public.decode(), match[1].decode())


def act_as_client(socket: zmq.Socket[bytes], own: KeyPair, server_key: str) -> None:
    """Call before connecting. The socket then talks only to the holder of `server_key`."""
    socket.set(zmq.CURVE_SERVERKEY, server_key.encode())
    socket.set(zmq.CURVE_PUBLICKEY, own.public.encode())
    socket.set(zmq.CURVE_SECRETKEY, own.secret.encode())


class Gate:
    """Says whose keys are admitted to each guarded socket. A context can have only one.

    It has a thread, which sleeps between handshakes and ends with the context. It is not `zmq.auth`, which
    would bring asyncio into every node.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._context = context
        self._admitted: dict[bytes, Container[str]] = {}

    def guard(self, socket: zmq.Socket[bytes], own: KeyPair, admitted: Container[str]) -> None:
        """Call before binding. The socket then talks only to the public keys that are `admitted` at the time."""
        domain = b"sensor-node-%d" % len(self._admitted)
        self._admitted[domain] = admitted
        if len(self._admitted) == 1:
            # Through a shadow, so that destroying the context does not close this socket under its thread.
            shadow: zmq.Context[zmq.Socket[bytes]] = zmq.Context.shadow(self._context.underlying)
            gate = shadow.socket(zmq.REP)
            gate.bind("inproc://zeromq.zap.01")
            threading.Thread(target=_keep_gate, args=(gate, self._admitted), name="gate", daemon=True).start()
        socket.set(zmq.CURVE_SERVER, 1)
        socket.set(zmq.CURVE_SECRETKEY, own.secret.encode())
        socket.set(zmq.ZAP_DOMAIN, domain)
        socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)  # without a gate, admit nobody rather than everybody


def _keep_gate(gate: zmq.Socket[bytes], by_domain: Mapping[bytes, Container[str]]) -> None:
    """Answer ZeroMQ's authentication requests (RFC 27)."""
    warned_of: set[str] = set()
    try:
        while True:
            version, request, domain, host, _identity, mechanism, *credentials = gate.recv_multipart()
            admitted = by_domain.get(domain, ())
            key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
            gate.send_multipart([version, request, b"200" if key in admitted else b"400", b"", b"", b""])
            if key not in admitted and key not in warned_of and len(warned_of) < _MAX_WARNINGS:
                warned_of.add(key)
                log.warning(
                    "refused %s: its public key %s is not that of a neighbour or an observer",
                    host.decode(errors="replace").removeprefix("::ffff:"),
                    key,
                )
    except zmq.ContextTerminated:
        pass
    finally:
        gate.close(0)
