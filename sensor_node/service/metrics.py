"""Serves a node's metrics to Prometheus. They are read when asked for, so a round does nothing for them."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from sensor_node.core.state_machine import Core
from topology.errors import InputError
from topology.spec.addresses import parse_address

if TYPE_CHECKING:
    from sensor_node.outputs.delivery import DeliveryWorker

_MAX_CLIENTS = 16
_MAX_REQUEST_BYTES = 16_384
_CLIENT_TIME_S = 5.0

Row = tuple[str, str, float | Mapping[str, float]]
"""A name, what it means, and its value, or a value for each neighbour or output."""
Measured = Iterable[tuple[Core, Sequence["DeliveryWorker"]]]
"""The nodes of the process."""


def _rows(core: Core, workers: Sequence["DeliveryWorker"]) -> Sequence[Row]:
    counts, links = core.counts, core.links
    outputs = {worker.label: worker for worker in workers}.items()
    return (
        ("y", "The CUSUM of this node's own sensor.", core.cusum.y),
        ("z", "The consensus statistic.", core.z),
        ("threshold", "The threshold for z.", core.thresholds.z),
        ("alarm", "1 while this node is in alarm.", core.alarm.open),
        ("network_alarm", "1 while it knows of any node in alarm.", core.network.announced),
        ("sensor_fault", "1 while its source gives no usable readings.", bool(core.health.fault)),
        ("warming_up", "1 while its model learns what is normal.", core.model.warming_up),
        ("muted", "1 while its sensor is muted for maintenance.", core.muted),
        ("period_seconds", "The length of a round.", core.settings.period or 0),
        ("neighbors", "Its neighbours in the topology.", len(links)),
        ("neighbors_up", "The neighbours that it hears.", sum(bool(link.up) for link in links)),
        ("neighbor_up", "1 while it hears this one.", {str(link.neighbor): bool(link.up) for link in links}),
        ("rounds_total", "Rounds run.", counts.rounds),
        ("readings_total", "Readings used.", counts.readings),
        ("readings_skipped_total", "Rows with no usable value.", counts.skipped),
        ("readings_dropped_total", "Rows that came too fast.", counts.dropped),
        ("messages_heard_total", "Neighbours' messages used.", counts.heard),
        ("messages_late_total", "Messages that came after their round.", counts.late),
        ("messages_refused_total", "Messages that could not be used.", counts.refused),
        ("outbox_depth", "Events that wait.", {label: len(each.outbox) for label, each in outputs}),
        ("outbox_set_aside", "Refused events.", {label: each.outbox.aside for label, each in outputs}),
        ("outbox_dropped_total", "Events lost.", {label: each.outbox.dropped for label, each in outputs}),
        ("output_delivered_total", "Events taken.", {label: each.delivered for label, each in outputs}),
        ("output_refused_total", "Events set aside.", {label: each.refusals for label, each in outputs}),
        ("output_failures_total", "Attempts that failed.", {label: each.failures for label, each in outputs}),
    )


def _exposition(nodes: Measured) -> Iterator[str]:
    """Prometheus's text format. Its client library would cost a node over a megabyte, for a web server unused.

    Labels are ids and the like, which hold nothing that needs escaping.
    """
    tables = {f'node="{core.settings.id}"': _rows(core, workers) for core, workers in nodes}
    for rows in zip(*tables.values(), strict=True):
        short, meaning, _ = rows[0]
        name, label = f"sensor_node_{short}", "neighbor" if short.startswith("neighbor") else "output"
        yield f"# HELP {name} {meaning}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        for node, (_, _, value) in zip(tables, rows, strict=True):
            if not isinstance(value, Mapping):
                yield f"{name}{{{node}}} {float(value)}\n"
                continue
            for which, number in value.items():
                labels = ",".join(sorted((node, f'{label}="{which}"')))
                yield f"{name}{{{labels}}} {float(number)}\n"


def metrics_endpoint(text: str) -> tuple[str, int]:
    """The host and port of `--metrics`."""
    try:
        host, port = parse_address(f"tcp://{'*' * text.startswith(':')}{text}")
    except ValueError:
        raise InputError(f"--metrics {text} should be HOST:PORT, such as 127.0.0.1:9600.") from None
    return "0.0.0.0" if host == "*" else host, port


def listen_for_scrapes(text: str) -> socket.socket:
    host, port = metrics_endpoint(text)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"Cannot serve metrics on {text}: {cause}.") from None


class MetricsServer:
    """It sleeps between requests, and no client can hold more than one of a few threads, briefly."""

    def __init__(self, address: str, nodes: Callable[[], Measured]) -> None:
        self._nodes = nodes
        self._listener = listen_for_scrapes(address)
        self._room = threading.Semaphore(_MAX_CLIENTS)
        threading.Thread(target=self._accept, name="metrics", daemon=True).start()

    def close(self) -> None:
        self._listener.close()

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            self._room.acquire()
            try:
                client, _ = self._listener.accept()
            except OSError:
                self._room.release()
                time.sleep(0.1)
            else:
                threading.Thread(target=self._answer, args=(client,), daemon=True).start()

    def _answer(self, client: socket.socket) -> None:
        try:
            with client, contextlib.suppress(OSError):
                request, deadline = b"", time.monotonic() + _CLIENT_TIME_S
                while b"\r\n\r\n" not in request and b"\n\n" not in request:
                    client.settimeout(max(deadline - time.monotonic(), 0))
                    if not (data := client.recv(4096)) or len(request) > _MAX_REQUEST_BYTES:
                        return
                    request += data
                client.sendall(self._response(request))
        finally:
            self._room.release()

    def _response(self, request: bytes) -> bytes:
        method, _, rest = request.partition(b" ")
        if method in (b"GET", b"HEAD") and rest.startswith((b"/metrics ", b"/metrics?")):
            status, body = "200 OK", "".join(_exposition(self._nodes())).encode()
        else:
            status, body = "404 Not Found", b"The metrics are at /metrics.\n"
        head = (
            f"HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        )
        return head.encode() + (b"" if method == b"HEAD" else body)
