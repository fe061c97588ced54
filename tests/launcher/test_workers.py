"""Jobs on worker processes."""

import os
import signal
import sys

import pytest

from tests.support.processes import until

PROGRAM = """
import os, signal, sys, time
from launcher import workers

def work(job):
    if job == 1 and sys.argv[1] == "dies":
        os.kill(os.getpid(), signal.SIGKILL)
    if job == 1 and sys.argv[1] == "raises":
        raise KeyError("the job's own")
    if sys.argv[1] == "hangs":
        os.write(1, b'{"event": "working", "pid": %d}\\n' % os.getpid())
        time.sleep(600)
    return job * job

workers.core_count = lambda: 2
signal.signal(signal.SIGTERM, signal.default_int_handler)
print(workers.run_jobs(work, range(5), 10, "it"))
"""


@pytest.mark.parametrize(
    ("how", "said"),
    [("works", "[0, 1, 4, 9, 16]"), ("dies", "A worker process has died"), ("raises", "the job's own")],
)
def test_the_results_come_in_order_or_the_failure_does(processes, how, said):
    program = processes.start(sys.executable, "-c", PROGRAM, how)
    assert bool(program.wait()) == (how != "works") and said in "".join(program.log)


def test_it_ends_on_sigterm_after_a_worker_has_died_and_leaves_none_behind(processes):
    program = processes.start(sys.executable, "-c", PROGRAM, "hangs")
    first, second = (program.wait_for("working", count)["pid"] for count in (1, 2))
    os.kill(first, signal.SIGKILL)
    program.signal(signal.SIGTERM)
    assert program.wait()
    until(lambda: not os.path.exists(f"/proc/{second}"))
