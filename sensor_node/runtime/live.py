"""Live running: joins the pacer to the clock, the sockets and the source."""

import math
import time

import zmq

from sensor_node.core.pacing import Pacer
from sensor_node.protocol.between_rounds import FAREWELL
from sensor_node.protocol.message import encode
from sensor_node.protocol.notices import NOTICES_TOPIC
from sensor_node.protocol.readings import LiveSource
from sensor_node.runtime.parts import Parts

_LONGEST_SLEEP_S, _SLEEP_FOR_RECEIPT_S = 1.0, 0.005


def run_live(parts: Parts, source: LiveSource, period_s: float, most_rounds: int | None) -> None:
    core, publisher, signals = parts.core, parts.publisher, parts.signals
    signals.wait_for_round()
    pacer = Pacer(core, period_s, time.monotonic(), source.take)
    poller = _poller(parts)
    chores_at = 0.0
    while not signals.stopping and core.counts.rounds != most_rounds:
        sleep_s = min(pacer.due_at(), chores_at) - time.monotonic()
        if awaits_receipt := time.monotonic() < parts.awaits_receipt_until:
            sleep_s = min(sleep_s, _SLEEP_FOR_RECEIPT_S)
        ready = dict(poller.poll(max(0, math.ceil(1000 * sleep_s))))
        now = time.monotonic()
        heard_notices = False
        # Messages are read before any deadline is judged, in case it was this node that was held up.
        for neighbor, subscriber in enumerate(parts.subscribers):
            if subscriber.socket in ready:
                for frame in subscriber.frames(now):
                    if frame.startswith(NOTICES_TOPIC):
                        parts.hear_notices(frame)
                        heard_notices = True
                    else:
                        pacer.receive(neighbor, frame, now)
        core.time = time.time()
        if message := pacer.begin(now):
            publisher.send(encode(message))
        events = pacer.close(now)
        frames, news = pacer.at_once()
        for frame in frames:
            publisher.send(frame)
        if events is not None:
            parts.journal.close_round(core.round, time.time(), parts.with_trace(events))
        for event in news:
            parts.journal.write(event, time.time())
        if events is not None or news or now >= chores_at or publisher.socket in ready or signals.fd in ready:
            chores_at = now + _LONGEST_SLEEP_S
            parts.do_chores()
            if _tend_links(parts, now):
                poller = _poller(parts)
        elif heard_notices or awaits_receipt:
            parts.tend_notices()
    publisher.send(FAREWELL)


def _tend_links(parts: Parts, now: float) -> bool:
    """True if a socket was replaced."""
    replaced = False
    for link, subscriber in zip(parts.core.links, parts.subscribers, strict=True):
        socket = subscriber.socket
        subscriber.tend(now)
        replaced |= subscriber.socket is not socket
        link.hint = subscriber.trouble or link.hint
        link.connecting = subscriber.connecting
        if subscriber.mismatched:
            link.objection = subscriber.trouble
        parts.core.counts.refused += subscriber.broken
        subscriber.broken = 0
    return replaced


def _poller(parts: Parts) -> zmq.Poller:
    poller = zmq.Poller()
    for socket in (
        parts.signals.fd,
        parts.publisher.socket,
        *(each.socket for each in parts.subscribers),
    ):
        poller.register(socket, zmq.POLLIN)
    return poller
