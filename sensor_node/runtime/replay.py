"""Replay: lock-step rounds, as fast as the nodes can go, until the last source has ended.

No node knows when that is, so each passes on the `horizon`: the last round that it knows to have data
anywhere. News crosses the network in `reach` rounds. So when the horizon is that far behind, it is
final, and every node finds so in the same round. What happens past the horizon is held back until the
horizon moves, and is never shown if it does not.
"""

import sys
import time

from sensor_node.network.lockstep import Lockstep
from sensor_node.runtime.parts import Parts
from sensor_node.sources.recorded.rounds import RowRounds, TimedRounds, each_round
from sensor_node.vocabulary.events import Event

_CHORES_EVERY_S = 0.1
_ROWS_AT_ONCE = 64


def run_replay(
    parts: Parts, source: RowRounds, most_rounds: int | None, patience_s: float, may_block: bool
) -> None:
    """A source that `may_block`, such as a pipe, is never read ahead."""
    core, journal, trace = parts.core, parts.journal, parts.trace
    lockstep = Lockstep(core, parts.publisher, parts.subscribers, patience_s, parts.do_chores)
    lockstep.meet()
    if core.settings.period:
        source.start_at(_earliest_period(parts, lockstep, source.first_period))
    last = most_rounds or sys.maxsize
    lag = max(core.settings.reach, 1)
    held: list[tuple[int, float | None, list[Event]]] = []
    horizon, chores_at = 0, 0.0
    rounds = each_round(source, last, 1 if may_block or isinstance(source, TimedRounds) else _ROWS_AT_ONCE)
    for round_number, (batch, own_horizon, data_time) in enumerate(rounds, 1):
        if own_horizon > horizon:
            horizon = own_horizon
        lockstep.exchange(core.begin(round_number, batch, horizon))
        events = parts.with_trace(core.close()) if trace else core.close()
        if round_number <= own_horizon and not held:
            journal.close_round(round_number, data_time, events)
        else:
            horizon = max([horizon, *(link.heard.horizon or 0 for link in core.links if link.heard)])
            held.append((round_number, data_time, events))
            while held and held[0][0] <= min(horizon, last):
                journal.close_round(*held.pop(0))
        if round_number >= horizon + lag:
            break
        if horizon > last <= round_number:
            break  # the others were not given this limit, so they have nothing more to learn from this node
        if (now := time.monotonic()) > chores_at:
            chores_at = now + _CHORES_EVERY_S
            parts.do_chores()
    parts.publisher.close(flush=True)


def _earliest_period(parts: Parts, lockstep: Lockstep, own: int | None) -> int | None:
    """The period that holds the network's earliest reading, found in rounds numbered up to 0."""
    core, earliest = parts.core, own
    for round_number in range(1 - core.settings.reach, 1):
        lockstep.exchange(core.greeting(round_number, earliest))
        known = [earliest, *(link.heard.horizon for link in core.links if link.heard)]
        earliest = min((period for period in known if period is not None), default=None)
    return earliest
