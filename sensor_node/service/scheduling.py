"""Tells Linux that a replay is a batch job. Call it before any thread starts, since threads inherit it."""

import contextlib
import os


def as_batch_job(place: tuple[int, int] | None) -> None:
    """`place` is the node's index and the number of nodes, if they all run on this machine."""
    with contextlib.suppress(AttributeError, OSError):
        # A thread that is woken then waits its turn, and does not interrupt the others at every message.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # Where nodes must share cores anyway, it is cheapest for neighbours in the file to share one.
        cores = sorted(os.sched_getaffinity(0))
        if place and place[1] >= 2 * len(cores):
            os.sched_setaffinity(0, {cores[place[0] * len(cores) // place[1]]})
