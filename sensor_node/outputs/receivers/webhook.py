"""POSTs each event."""

import base64
import http.client
import json
import socket
import ssl
import threading
from contextlib import closing, suppress
from pathlib import Path

from sensor_node.access.credentials import read_secret
from sensor_node.vocabulary.events import Record
from sensor_node.vocabulary.sentences import readable
from topology.errors import InputError
from topology.spec.outputs import WebhookOutput, split_url

_CONTENT_TYPES = {"json": "application/json", "text": "text/plain; charset=utf-8"}


class Webhook:
    """Any 2xx answer means that the event was taken. A redirect is not followed: it could leak a token."""

    def __init__(self, spec: WebhookOutput, folder: Path) -> None:
        url = spec.url or read_secret("URL", "A webhook", spec.url_env, spec.url_file, folder) or ""
        try:
            self._address = address = split_url(url.strip())
        except ValueError as error:
            raise InputError(f"The webhook's URL in {spec.url_env or spec.url_file} {error}.") from None
        self.name = f"the webhook at {address.host}:{address.port}"  # the path is often the secret
        self._spec = spec
        headers = {"Content-Type": _CONTENT_TYPES[spec.format], "User-Agent": "sensor-node", **spec.headers}
        if authorization := self._authorization(folder):
            headers["Authorization"] = authorization
        self._headers = {name.title(): value.encode() for name, value in headers.items()}
        self._tls = None
        if address.tls:
            try:
                self._tls = ssl.create_default_context(cafile=spec.ca_file and folder / spec.ca_file)
            except OSError as error:
                raise InputError(f"{spec.ca_file}, for {self.name}, cannot be used: {error}.") from None

    def send(self, event: Record) -> None:
        body = json.dumps(event) if self._spec.format == "json" else readable(event)
        headers = {**self._headers, "Idempotency-Key": event["id"]}
        with closing(self._connect()) as connection:
            # A socket's time-out starts again with every byte, so an answer that trickles needs a timer.
            hung_up = threading.Event()
            timer = threading.Timer(self._spec.timeout, _hang_up, [connection.sock, hung_up])
            timer.daemon = True
            timer.start()
            try:
                connection.request("POST", self._address.target, body.encode(), headers)
                with connection.getresponse() as response:
                    status = response.status
            except (http.client.HTTPException, OSError) as error:
                if not hung_up.is_set() and not isinstance(error, http.client.HTTPException | TimeoutError):
                    raise
                # The error's own text may echo the request, or blame the server for the hanging up.
                raise OSError(f"it gave no HTTP answer within {self._spec.timeout:g} s") from None
            finally:
                timer.cancel()
        if not 200 <= status < 300:
            advice = ". Give the URL that it redirects to" if 300 <= status < 400 else ""
            raise OSError(f"it answered {status} {http.client.responses.get(status, '')}".strip() + advice)

    def probe(self) -> None:
        self._connect().close()

    def abort(self) -> None:
        """A connection ends with the process."""

    def _connect(self) -> http.client.HTTPConnection:
        host, port, timeout = self._address.host, self._address.port, self._spec.timeout
        connection = (
            http.client.HTTPSConnection(host, port, timeout=timeout, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=timeout)
        )
        connection.connect()
        return connection

    def _authorization(self, folder: Path) -> str | None:
        spec, owner = self._spec, self.name
        if spec.username:
            password = read_secret("password", owner, spec.password_env, spec.password_file, folder)
            return (
                "Basic " + base64.b64encode(f"{spec.username}:{password}".encode(errors="replace")).decode()
            )
        token = read_secret("token", owner, spec.token_env, spec.token_file, folder)
        if token is None:
            return None
        if not (token.strip() and token.isascii() and token.isprintable()):
            raise InputError(f"The token in {spec.token_env or spec.token_file} should be one line of ASCII.")
        return f"Bearer {token.strip()}"


def _hang_up(connection: socket.socket, hung_up: threading.Event) -> None:
    hung_up.set()
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
