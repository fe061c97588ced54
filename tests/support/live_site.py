"""A learnt site on real processes, whose sensors a test can move while the nodes run."""

import itertools
import json
import math
import random
import threading
from contextlib import suppress

import numpy as np

import launcher
from tests.support.networks import free_port

PERIOD_S = 0.05
LEVELS = {"a": 20.0, "b": 18.0, "c": 22.0}
NOISE = 0.1


def learnt_document(seed=1, **keys):
    """Three nodes that read standard input, fitted to steady readings about `LEVELS`."""
    noise = np.random.default_rng(seed)
    history = {node: level + NOISE * noise.standard_normal(1500) for node, level in LEVELS.items()}
    learnt = launcher.learn(history, arl=1e7, smallest_change=2, period=PERIOD_S)
    content = json.loads(json.dumps(learnt.document))
    for node in content["nodes"]:
        node.pop("source", None)
        node["model"]["fit"].pop("source", None)
    return with_free_ports(content | {"mode": "live", "source": {"type": "stdin", "stale_after": 600}} | keys)


def with_free_ports(content):
    for node in content["nodes"]:
        node["address"] = f"tcp://127.0.0.1:{free_port()}"
    return content


class Sensors:
    """Use it in a `with`. Each process in `nodes` gets a reading a period: its level, plus its entry in `steps`."""

    def __init__(self):
        self.nodes, self.steps = {}, {}
        self.swings = {}
        """How far each follows a cycle that they all share."""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._feed, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _feed(self):
        noise = random.Random(2)
        for tick in itertools.count():
            if self._done.wait(PERIOD_S):
                return
            for node, process in list(self.nodes.items()):
                level = (
                    LEVELS[node] + self.steps.get(node, 0) + self.swings.get(node, 0) * math.sin(tick / 10)
                )
                with suppress(OSError, ValueError):
                    process.send(f"{noise.gauss(level, NOISE):.4f}\n")
