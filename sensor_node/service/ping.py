"""A dead man's ping: a URL is fetched at an interval while sensors are being watched.

A service such as Healthchecks or Uptime Kuma tells someone when the requests stop. Both take a plain GET.
"""

import http.client
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from sensor_node.connections.credentials import read_secret
from sensor_node.connections.tls import system_context
from sensor_node.core.state_machine import Core
from topology.errors import InputError, cause_of
from topology.spec.outputs import split_url

log = logging.getLogger(__name__)

_TIMEOUT_S = 10.0
_NOT_COUNTED = {
    b"OK (not found)": "it has no check with that URL",
    b"OK (rate limited)": "it ignored the ping, as one too many. See --ping-every",
    b'{"ok":false': "it has no such monitor, or the monitor is paused",
}
"""Healthchecks gives the first two with the status 200. The last is Uptime Kuma's."""


def url_in(given: str) -> str:
    """`given` is the URL, or a file that holds it. No message quotes it: whoever has it can send pings."""
    url = given if "://" in given else read_secret("URL", "--ping", None, given, Path())
    try:
        split_url(url := (url or "").strip())
    except ValueError as error:
        raise InputError(f"The URL of --ping {error}.") from None
    return url


class PingUrl:
    def __init__(self, given: str) -> None:
        self._address = address = split_url(url_in(given))
        self.name = f"the ping's receiver at {address.host}:{address.port}"

    def fetch(self) -> None:
        """Raises OSError unless the ping was counted."""
        tls, host, port, target = self._address
        connection = (
            http.client.HTTPSConnection(host, port, timeout=_TIMEOUT_S, context=system_context())
            if tls
            else http.client.HTTPConnection(host, port, timeout=_TIMEOUT_S)
        )
        with closing(connection):
            try:
                connection.request("GET", target, headers={"User-Agent": "sensor-node"})
                response = connection.getresponse()
                said = response.read(64)
            except http.client.HTTPException:
                raise OSError("it gave no HTTP answer") from None
        for start, meaning in _NOT_COUNTED.items():
            if said.startswith(start):
                raise OSError(meaning)
        if not 200 <= response.status < 300:
            raise OSError(f"it answered {response.status} {http.client.responses.get(response.status, '')}")


class DeadMansPing:
    """The loop that runs the rounds asks for each ping, so they stop if it hangs. A thread does the waiting."""

    def __init__(self, given: str, every_s: float, cores: Callable[[], Iterable[Core]]) -> None:
        self._url, self._every_s, self._cores = PingUrl(given), every_s, cores
        self._due_at = 0.0
        self._was_watching = False
        self._asked = threading.Event()
        threading.Thread(target=self._keep_fetching, name="ping", daemon=True).start()

    def tend(self) -> None:
        """A chore."""
        if (now := time.monotonic()) < self._due_at:
            return
        # A muted sensor is silent on purpose.
        watching = any(
            core.counts.rounds and (core.muted or (core.counts.readings and not core.health.fault))
            for core in self._cores()
        )
        if watching:
            self._due_at = now + self._every_s
            self._asked.set()
        elif self._was_watching:
            log.warning("no sensor gives readings, so the pings stop until one does.")
        self._was_watching = watching

    def _keep_fetching(self) -> None:
        trouble = None
        while self._asked.wait():
            self._asked.clear()
            before = trouble
            try:
                self._url.fetch()
                trouble = None
            except Exception as error:  # libraries have errors of their own; none may end this thread
                trouble = cause_of(error)
            if trouble and trouble != before:
                log.warning("%s did not take a ping: %s.", self._url.name, trouble)
            elif before and not trouble:
                log.info("%s takes pings again", self._url.name)
