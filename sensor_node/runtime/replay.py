"""Replay on sockets: lock-step rounds, as fast as the nodes can go."""

import time

from sensor_node.network.lockstep import Lockstep
from sensor_node.runtime.parts import Parts
from sensor_node.runtime.replay_stepper import Stepper, earliest
from sensor_node.sources.recorded.rounds import RowRounds

_CHORES_EVERY_S = 0.1


def run_replay(
    parts: Parts, source: RowRounds, most_rounds: int | None, patience_s: float, may_block: bool
) -> None:
    core = parts.core
    lockstep = Lockstep(
        core, parts.publisher, parts.subscribers, patience_s, parts.do_chores, parts.hear_notices
    )
    lockstep.meet()
    if core.settings.period:
        source.start_at(_earliest_period(parts, lockstep, source.first_period))
    stepper = Stepper(core, parts.journal, source, most_rounds, parts.trace, ahead=not may_block)
    chores_at, going = 0.0, True
    while going:
        lockstep.exchange(stepper.begin())
        going = stepper.close()
        parts.tend_notices()
        if (now := time.monotonic()) > chores_at:
            chores_at = now + _CHORES_EVERY_S
            parts.do_chores()
    parts.publisher.close(flush=True)


def _earliest_period(parts: Parts, lockstep: Lockstep, own: int | None) -> int | None:
    """The period that holds the network's earliest reading, found in rounds numbered up to 0."""
    core, period = parts.core, own
    for round_number in range(1 - core.settings.reach, 1):
        lockstep.exchange(core.greeting(round_number, period))
        period = earliest([period, *(link.heard.horizon for link in core.links if link.heard)])
    return period
