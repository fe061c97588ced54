"""Replay: lock-step rounds, as fast as the nodes can go.

In each step, every node of the process publishes before any of them waits. So two processes cannot wait for
each other, however the nodes are shared out.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sensor_node.network.lockstep import Lockstep
from sensor_node.runtime.parts import Parts
from sensor_node.runtime.replay_stepper import Stepper, earliest
from sensor_node.service.command_line import speaker
from sensor_node.sources.recorded.rounds import RowRounds

_CHORES_EVERY_S = 0.1


class Replayed(NamedTuple):
    parts: Parts
    source: RowRounds
    may_block: bool


def run_replay(
    nodes: Sequence[Replayed], most_rounds: int | None, patience_s: float, tend: Callable[[], object]
) -> None:
    """`tend` does the process's own chores."""

    def do_chores() -> None:
        tend()
        before = speaker.node
        for node in nodes:
            speaker.node = node.parts.core.settings.id
            node.parts.do_chores()
        speaker.node = before

    def while_waiting() -> None:
        for lockstep in locksteps:
            lockstep.tend()
        do_chores()

    locksteps = [
        Lockstep(parts.core, parts.publisher, parts.subscribers, while_waiting, parts.hear_notices)
        for parts, _, _ in nodes
    ]
    for lockstep in locksteps:
        lockstep.meet(patience_s)
    going = [
        (node.parts, lockstep, _steps(node, lockstep, most_rounds))
        for node, lockstep in zip(nodes, locksteps, strict=True)
    ]
    chores_at = 0.0
    for _, _, steps in going:
        next(steps)
    while going:
        for _, lockstep, _ in going:
            lockstep.collect()
        for each in going[:]:
            speaker.node = each[0].core.settings.id
            if not next(each[2], False):
                going.remove(each)
        if (now := time.monotonic()) > chores_at:
            chores_at = now + _CHORES_EVERY_S
            do_chores()
    speaker.node = None
    for node in nodes:
        node.parts.publisher.close(flush=True)


def _steps(node: Replayed, lockstep: Lockstep, most_rounds: int | None) -> Iterator[bool]:
    """Yields each time that it has published, and must hear its neighbours before it goes on."""
    parts, source, core = node.parts, node.source, node.parts.core
    if core.settings.period:
        # The period that holds the network's earliest reading is found in rounds numbered up to 0.
        period = source.first_period
        for round_number in range(1 - core.settings.reach, 1):
            lockstep.publish(core.greeting(round_number, period))
            yield True
            period = earliest([period, *(link.heard.horizon for link in core.links if link.heard)])
        source.start_at(period)
    stepper = Stepper(core, parts.journal, source, most_rounds, parts.trace, ahead=not node.may_block)
    going = True
    while going:
        lockstep.publish(stepper.begin())
        yield True
        going = stepper.close()
        parts.tend_notices()
