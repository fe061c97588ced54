"""Serves the live page and its data. Nothing that it offers changes anything."""

import gzip
import json
import logging
import socket
import threading
from collections.abc import Iterable
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from launcher.views.drawing.markup import script_text
from launcher.views.live.live_page import layout_code, live_page
from launcher.views.live.observer import Observer
from topology.errors import InputError, require
from topology.spec.addresses import Address

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_TEXT, _SCRIPT, _JSON = "text/plain; charset=utf-8", "text/javascript; charset=utf-8", "application/json"


class WebServer:
    """Use in a `with` block. It takes its port at once, so that a mistake is found before anything starts."""

    def __init__(self, where: str) -> None:
        address = _parsed(where)
        self._waitress = require("waitress", "web", "--web")
        try:
            family, *_, endpoint = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
            self._socket = socket.create_server(endpoint, family=family)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or "that is not a host name"
            raise InputError(f"--web {where}: cannot listen there: {reason.partition(' (')[0]}.") from None
        self._host = address.host
        self._bound = Address(*self._socket.getsockname()[:2])
        self._channels: dict[int, Any] = {}
        self._running: tuple[Any, threading.Thread] | None = None

    def __enter__(self) -> Self:
        return self

    def serve(self, observer: Observer) -> None:
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        server = self._waitress.create_server(
            _PageApp(observer, self._host if self._bound.is_loopback else None),
            map=self._channels,
            sockets=[self._socket],
            asyncore_use_poll=True,  # a large network's sockets use up the numbers that select() can take
            max_request_body_size=1,
            ident="sensor-launcher",
        )
        self._running = server, threading.Thread(target=server.run, name="web", daemon=True)
        self._running[1].start()
        shown = Address(socket.gethostname(), self._bound.port) if self._bound.is_wildcard else self._bound
        log.info("the page is at %s/", str(shown).replace("tcp", "http", 1))
        if not self._bound.is_loopback:
            log.warning("the page has no password: whoever can reach that address can see the network")

    def __exit__(self, *exception: object) -> None:
        if self._running:
            server, thread = self._running
            server.task_dispatcher.shutdown()
            server.trigger.pull_trigger(lambda: self._waitress.wasyncore.close_all(self._channels))
            thread.join()
        self._socket.close()


def _parsed(where: str) -> Address:
    host, _, port = where.removeprefix("http://").removesuffix("/").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536):
        raise InputError(f"--web {where} should be a port, such as 8080, or HOST:PORT, such as 0.0.0.0:8080.")
    return Address({"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host.strip("[]").lower()), int(port))


class _PageApp:
    def __init__(self, observer: Observer, own_name: str | None) -> None:
        """`own_name` is the host that it was asked to listen on, if that is loopback."""
        self._observer, self._own_name = observer, own_name
        self._page = live_page(observer.topology).encode(errors="replace")
        self._layout = layout_code(observer.topology)

    def __call__(self, request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        status, kind, body = self._answer(request)
        headers = _HEADERS | {"Content-Type": kind, "X-Layout": self._layout, "Vary": "Accept-Encoding"}
        if "gzip" in request.get("HTTP_ACCEPT_ENCODING", ""):
            headers["Content-Encoding"] = "gzip"
            body = gzip.compress(body, 3)
        respond(status, [*headers.items(), ("Content-Length", str(len(body))), ("Allow", "GET, HEAD")])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, request: WSGIEnvironment) -> tuple[str, str, bytes]:
        if not self._is_for_us(request.get("HTTP_HOST", "localhost")):
            return "403 Forbidden", _TEXT, b"This page is on loopback. Open it as localhost or 127.0.0.1.\n"
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return "405 Method Not Allowed", _TEXT, b"This page is read-only.\n"
        match request["PATH_INFO"]:
            case "/":
                return "200 OK", "text/html; charset=utf-8", self._page
            case "/page.js":
                return "200 OK", _SCRIPT, script_text("launcher.views.live", "page.js").encode()
            case "/chart.js" | "/plotly.js":  # earlier releases served their chart script by the second name
                return "200 OK", _SCRIPT, script_text("launcher.views.drawing", "chart.js").encode()
            case "/status.json":
                return "200 OK", _JSON, json.dumps(self._observer.snapshot()).encode()
            case "/plots.json":
                node = parse_qs(request.get("QUERY_STRING", "")).get("node", [""])[0]
                try:
                    index = self._observer.topology.index(node)
                except InputError:
                    return "404 Not Found", _TEXT, b"There is no such node.\n"
                return "200 OK", _JSON, json.dumps(self._observer.plots(index)).encode()
        return "404 Not Found", _TEXT, b"The page is at /, and its data at /status.json.\n"

    def _is_for_us(self, host: str) -> bool:
        """Against DNS rebinding: another site can point its own name at loopback, but the name gives it away."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return self._own_name in (None, name) or Address(name, 0).is_loopback
