"""Live rounds that stay in step with no common clock.

A node begins a round one period after the last, by its own monotonic clock. If it hears a neighbour
begin a later round first, it joins that one, though never much sooner than its own period. So the
fastest clock leads, and the highest round number spreads. A round closes when every neighbour that
is expected has been heard, or at its deadline.

Like the core that it drives, this reads no clock: the caller says what time it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from sensor_node.core.link import Link
from sensor_node.core.machine import Core
from sensor_node.vocabulary.events import Event
from sensor_node.vocabulary.message import BadMessage, Disagreement, Message, decode
from sensor_node.vocabulary.readings import Batch

FAREWELL = b"s/\x01"
"""A live node's last frame when it stops in good order: a topic of its own, and the version."""

_DEADLINE = 0.75
_SOONEST = 0.8
_NEAR_ROUNDS = 3
_CENTURY_S = 100 * 365.25 * 86400


@dataclass
class _Peer:
    link: Link
    early: dict[int, Message] = field(default_factory=dict)
    """Messages for rounds that have not begun here."""
    expected_until: int = 0
    """It is waited for until this many rounds have been run. Nodes may start together, so it is at first."""
    far: tuple[int, int] | None = None
    """A round far ahead that it claims to be in, and the rounds run here when it did."""


class Pacer:
    def __init__(self, core: Core, period_s: float, now: float, take: Callable[[int], Batch]) -> None:
        self.core = core
        self._period_s, self._take = period_s, take
        self._peers = [_Peer(link) for link in core.links]
        self._open = False
        self._began_at = self._scheduled_at = now
        self._heard_of_round = 0

    def due_at(self) -> float:
        """When `begin` or `close` next has something to do, unless a message comes first."""
        if self._open:
            return self._began_at + (_DEADLINE * self._period_s if self._is_waiting() else 0)
        on_time = self._scheduled_at + self._period_s
        if self._heard_of_round > self.core.round:
            return min(on_time, self._began_at + _SOONEST * self._period_s)
        return on_time

    def begin(self, now: float) -> Message | None:
        """Begin a round if it is time. Returns the message to publish."""
        if self._open or now < self.due_at():
            return None
        # Small delays do not add up. After a long one, as in a suspension, the missed rounds are not made up.
        on_time = self._scheduled_at + self._period_s
        self._scheduled_at = max(min(now, on_time), now - (1 - _SOONEST) * self._period_s)
        self._began_at, self._open = now, True
        round_number = max(self.core.round + 1, self._heard_of_round)
        message = self.core.begin(round_number, self._take(round_number))
        for peer in self._peers:
            if early := peer.early.pop(round_number, None):
                self.core.hear(peer.link, early)
            self.core.counts.late += len(peer.early)
            peer.early.clear()
        return message

    def close(self, now: float) -> list[Event] | None:
        """Close the open round if it is time. Returns its events."""
        if not self._open or now < self.due_at():
            return None
        self._open = False
        return self.core.close()

    def receive(self, neighbor: int, frame: bytes) -> None:
        """Take whatever came from the neighbour with this place in `core.links`."""
        peer = self._peers[neighbor]
        peer.link.stopped = frame.startswith(FAREWELL)
        if peer.link.stopped:
            return
        try:
            message = decode(frame)
            self.core.vet(peer.link, message)
            self._sort(peer, message)
        except Disagreement as disagreement:
            self.core.counts.refused += 1
            peer.link.objection = str(disagreement)
        except BadMessage as fault:
            self.core.counts.refused += 1
            peer.link.hint = str(fault)

    def _is_waiting(self) -> bool:
        rounds_run = self.core.counts.rounds
        return any(peer.link.heard is None and rounds_run <= peer.expected_until for peer in self._peers)

    def _sort(self, peer: _Peer, message: Message) -> None:
        core = self.core
        ahead = message.round - core.round
        if ahead < -_NEAR_ROUNDS or message.round < 1:
            raise BadMessage("its rounds are far behind, so it may not be hearing this node")
        if message.round > max(core.round + _NEAR_ROUNDS, self._heard_of_round):
            self._confirm_jump(peer, message.round)
        if (ahead == 0 and peer.link.heard) or message.round in peer.early:
            raise BadMessage("its messages are repeats")
        peer.expected_until = core.counts.rounds + core.settings.down_after_rounds
        if ahead > 0:
            if len(peer.early) > _NEAR_ROUNDS:
                del peer.early[min(peer.early)]
            peer.early[message.round] = message
            self._heard_of_round = max(self._heard_of_round, message.round)
        elif ahead == 0 and self._open:
            core.hear(peer.link, message)
        else:
            core.counts.late += 1
            peer.link.hint = "its messages come too late, so the period may be too short for this link"

    def _confirm_jump(self, peer: _Peer, claimed: int) -> None:
        """Believe a round far ahead only once it has advanced at about this node's own pace."""
        rounds_run, earlier = self.core.counts.rounds, peer.far
        if claimed * self._period_s < _CENTURY_S and (earlier is None or rounds_run > earlier[1]):
            peer.far = claimed, rounds_run
            if (
                earlier
                and claimed > earlier[0]
                and abs(claimed - earlier[0] - (rounds_run - earlier[1])) <= 2
            ):
                return
        raise BadMessage("its rounds are far ahead")
