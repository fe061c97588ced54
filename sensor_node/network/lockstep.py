"""Replay's exchange: a round waits for every neighbour, however long that takes, unless one is gone."""

import logging
import time
from collections.abc import Callable, Sequence

import zmq

from sensor_node.core.link import Link
from sensor_node.core.state_machine import Core
from sensor_node.network.local import LocalLink
from sensor_node.network.publisher import Publisher, presence_topic
from sensor_node.network.subscriber import Subscriber
from sensor_node.protocol.message import BadMessage, Disagreement, Message, decode, encode
from sensor_node.protocol.notices import NOTICES_TOPIC
from topology.errors import Failure, InputError

log = logging.getLogger(__name__)

_SLICE_MS = 100
_RESEND_S = 0.5
_FIRST_NOTICE_S = 1.0
_GONE_S = 5.0
_receive = zmq.Socket.recv  # looking a method up on a socket is slow


class NeighborLost(Failure):
    """Replay cannot go on without every neighbour."""


class _Wait:
    """One spell of waiting. It says for whom, less and less often."""

    def __init__(self) -> None:
        self.began = self.last_seen = time.monotonic()
        self._notice_after_s = _FIRST_NOTICE_S

    def notice(self, now: float, what: str) -> None:
        if now - self.began >= self._notice_after_s:
            self._notice_after_s = max(4 * self._notice_after_s, now - self.began)
            log.info("waiting for %s", what)


class Lockstep:
    def __init__(
        self,
        core: Core,
        publisher: Publisher,
        subscribers: Sequence[Subscriber | LocalLink],
        while_waiting: Callable[[], None],
        hear_notices: Callable[[bytes], None],
    ) -> None:
        """`while_waiting` must call `tend`, of this and of every other node in the process."""
        self._core, self._publisher = core, publisher
        pairs = list(zip(core.links, subscribers, strict=True))
        self._peers = [(link, each) for link, each in pairs if isinstance(each, Subscriber)]
        self._local = [(link, each.queue) for link, each in pairs if isinstance(each, LocalLink)]
        self._while_waiting = while_waiting
        self._hear_notices = hear_notices
        self._boots: dict[Link, int] = {}
        self._before = self._latest = b""
        self._round = 0
        self._resend_at: float | None = None

    def meet(self, patience_s: float) -> None:
        """Wait until every neighbour is listening, since what is published before that is dropped."""
        wait = _Wait()
        while self._peers:
            self._while_waiting()
            now = time.monotonic()
            absent = [
                f"{link.neighbor} at {sub.address}" for link, sub in self._peers if not self._is_there(link)
            ]
            if not absent:
                return
            who = "neighbour " + " and ".join(absent)
            if now - wait.began > patience_s:
                raise NeighborLost(f"gave up waiting for {who} after {patience_s:g} s. --wait allows longer.")
            wait.notice(now, who)
            self._publisher.socket.poll(_SLICE_MS)

    def publish(self, message: Message) -> None:
        if self._peers or self._local:
            self._round, self._resend_at = message.round, None
            self._before, self._latest = self._latest, encode(message)
            self._publisher.send(self._latest)

    def collect(self) -> None:
        """Give the core each neighbour's message of the round that was published."""
        round_number = self._round
        for link, queue in self._local:
            while not link.heard or link.heard.round != round_number:
                if not queue:
                    raise NeighborLost(f"neighbour {link.neighbor} has ended, in round {round_number}.")
                if (frame := queue.popleft()).startswith(NOTICES_TOPIC):
                    self._hear_notices(frame)
                elif (theirs := decode(frame)).round == round_number:
                    self._core.hear(link, theirs)
        for link, subscriber in self._peers:
            wait = None
            while True:
                try:
                    theirs = decode(frame := _receive(subscriber.socket))
                    if theirs.round == round_number and theirs.boot == self._boots.get(link):
                        self._core.hear(link, theirs)
                        break
                    subscriber.settle()
                    if self._is_first(link, theirs, round_number):
                        break
                except zmq.Again:
                    pass
                except Disagreement as disagreement:
                    raise InputError(
                        f"Cannot replay with neighbour {link.neighbor}: {disagreement}."
                    ) from None
                except BadMessage:
                    if frame.startswith(NOTICES_TOPIC):
                        self._hear_notices(frame)
                        continue
                    self._core.counts.refused += 1
                wait = wait or _Wait()
                self._keep_waiting(link, wait, round_number)

    def _is_first(self, link: Link, theirs: Message, round_number: int) -> bool:
        """Deal with a neighbour's first message, a repeat, or one from after a restart."""
        self._core.vet(link, theirs)
        if self._boots.setdefault(link, theirs.boot) != theirs.boot:
            raise NeighborLost(
                f"neighbour {link.neighbor} was restarted. A replay must start again at every node."
            )
        if abs(theirs.round - round_number) > 3:
            raise NeighborLost(
                f"neighbour {link.neighbor} is in another replay, or has a different topology file."
            )
        if theirs.round == round_number:
            self._core.hear(link, theirs)
        return theirs.round == round_number

    def _keep_waiting(self, link: Link, wait: _Wait, round_number: int) -> None:
        self._while_waiting()
        now = time.monotonic()
        if self._is_there(link):
            wait.last_seen = now
        elif now - wait.last_seen > _GONE_S:
            raise NeighborLost(
                f"neighbour {link.neighbor} is gone, in round {max(round_number, 1)}. Giving up."
            )
        wait.notice(now, f"neighbour {link.neighbor} in round {max(round_number, 1)}")

    def _is_there(self, link: Link) -> bool:
        return presence_topic(link.neighbor) in self._publisher.topics

    def tend(self) -> None:
        """Call while any node of the process waits."""
        if not self._peers:
            return
        now = time.monotonic()
        self._publisher.read_subscriptions()
        for link, subscriber in self._peers:
            if link not in self._boots:
                subscriber.tend(now)
                subscriber.socket.set(zmq.RCVTIMEO, _SLICE_MS)
        if self._resend_at is None:
            self._resend_at = now + _RESEND_S
        elif now > self._resend_at:
            # A neighbour whose connection broke is at most one round behind.
            self._resend_at = now + _RESEND_S
            for frame in filter(None, (self._before, self._latest)):
                self._publisher.socket.send(frame)
