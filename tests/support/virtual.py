"""The real core and pacer, on a seeded network that exists only in memory."""

import heapq
import itertools
import random

from sensor_node.core.pacing import Pacer
from sensor_node.core.settings import Thresholds
from sensor_node.core.state_machine import Core
from sensor_node.models.registry import build_model
from sensor_node.protocol.between_rounds import live_topics
from sensor_node.protocol.message import TOPIC, encode
from sensor_node.protocol.readings import Batch
from sensor_node.runtime.core_settings import settings_for


def make_core(topology, index, live=True, boot=1):
    thresholds = Thresholds.of(topology.detector, len(topology.neighbors[index]))
    return Core(
        settings_for(topology, index, live), thresholds, build_model(topology.nodes[index].model), boot
    )


def records(core, events):
    return [
        {"event": kind, "node": core.settings.id, "round": at, "time": None, **details}
        for kind, at, details in events
    ]


class InStep:
    """Cores whose rounds begin and close together."""

    def __init__(self, topology, live=True):
        self.topology = topology
        self.cores = [make_core(topology, index, live) for index in range(len(topology.nodes))]
        self.round = 0
        self.events = []

    def step(self, readings, arrives=lambda speaker, listener: True):
        """One round. Each node has a number, or a Batch. Returns the round's events."""
        self.round += 1
        batches = (each if isinstance(each, Batch) else Batch([(float(each),)]) for each in readings)
        messages = [core.begin(self.round, batch) for core, batch in zip(self.cores, batches, strict=True)]
        events = []
        for listener, core in enumerate(self.cores):
            for link, speaker in zip(core.links, self.topology.neighbors[listener], strict=True):
                if arrives(speaker, listener):
                    core.hear(link, messages[speaker])
            events += records(core, core.close())
        self.events += events
        return events

    def gap(self):
        """Σz − Σy."""
        return sum(core.z - core.cusum.y for core in self.cores)


class Field:
    """Nodes with clocks of their own, joined by links that lose, delay, repeat and reorder. Time is in periods."""

    topics = ()
    """What nodes subscribe to besides the core's frames."""

    def __init__(self, topology, seed, loss=0.0, delay=0.02, repeats=0.0, drift=0.0, lag=0.0):
        """Each frame takes `lag`, or `lag(speaker, listener)`, and a random time whose mean is `delay`."""
        self.topology, self.random = topology, random.Random(seed)
        self.loss, self.delay, self.repeats = loss, delay, repeats
        self.mean = 0.0
        self.means = {}
        """For nodes whose readings have another mean than the rest. None is a sensor that gives nothing."""
        self.lag = lag
        self.cut = set()
        """A frozenset of two nodes cuts both ways, and a tuple (speaker, listener) one way."""
        self.files = {}
        self.now = 0.0
        self.events, self.began, self.closed = [], {}, {}
        self.pacers, self._frozen = {}, {}
        count, self._drift, self._clocks = len(topology.nodes), drift, {}
        self._flying, self._order = [], itertools.count()
        for node in range(count):
            self.start(node)
            self.run(self.random.random())

    def start(self, node):
        """It keeps the topology that the field has now."""
        self.files[node] = self.topology
        self._clocks.setdefault(node, (1 + self._drift * (-1) ** node / 2, self.random.uniform(-1e4, 1e4)))
        core = make_core(self.topology, node, boot=self.random.getrandbits(32))
        self.pacers[node] = Pacer(core, 1.0, self._clock(node), lambda _: self._read(node))

    def _read(self, node):
        mean = self.means.get(node, self.mean)
        return Batch() if mean is None else Batch([(self.random.gauss(mean),)])

    def kill(self, node):
        del self.pacers[node]

    def freeze(self, node):
        self._frozen[node] = []

    def thaw(self, node):
        for speaker, frame in self._frozen.pop(node):
            self.deliver(speaker, node, frame)

    def run(self, periods):
        end = self.now + periods
        while True:
            due = [(self._due(node), node) for node in self.pacers if node not in self._frozen]
            when, node = min(due, default=(end, None))
            if self._flying and self._flying[0][0] <= min(when, end):
                self.now, _, listener, speaker, frame = heapq.heappop(self._flying)
                if listener in self._frozen:
                    self._frozen[listener].append((speaker, frame))
                elif listener in self.pacers:
                    self.deliver(speaker, listener, frame)
                    self._act(listener)
            elif when < end:
                self.now = when
                self._act(node)
            else:
                self.now = end
                return

    def _clock(self, node):
        rate, offset = self._clocks[node]
        return self.now * rate + offset

    def _due(self, node):
        rate, offset = self._clocks[node]
        return max((self.pacers[node].due_at() - offset) / rate + 1e-9, self.now)

    def deliver(self, speaker, listener, frame):
        neighbors, pacer = list(self.files[listener].neighbors[listener]), self.pacers[listener]
        if speaker in neighbors:
            pacer.receive(neighbors.index(speaker), frame, self._clock(listener))

    def _publish(self, node, frame):
        for listener, file in self.files.items():
            if (
                node not in file.neighbors[listener]
                or not frame.startswith((TOPIC, *self.topics, *live_topics(file.nodes[listener].id)))
                or {frozenset((node, listener)), (node, listener)} & self.cut
            ):
                continue
            lag = self.lag(node, listener) if callable(self.lag) else self.lag
            for _ in range(1 + (self.random.random() < self.repeats)):
                if self.random.random() >= self.loss:
                    arrival = self.now + lag + self.random.expovariate(1 / self.delay)
                    heapq.heappush(self._flying, (arrival, next(self._order), listener, node, frame))

    def _act(self, node):
        pacer = self.pacers[node]
        core = pacer.core
        if message := pacer.begin(self._clock(node)):
            self.began.setdefault(node, []).append(self.now)
            self._publish(node, encode(message))
        events = pacer.close(self._clock(node))
        frames, news = pacer.at_once()
        for frame in frames:
            self._publish(node, frame)
        self.events += [each | {"time": self.now} for each in records(core, (events or []) + news)]
        if events is not None:
            self.closed.setdefault(core.round, {})[node] = (
                core.cusum.y,
                core.z,
                self.now - self.began[node][-1],
            )

    def gap(self):
        """Σz − Σy in the last round that every running node has closed."""
        last = max(number for number, nodes in self.closed.items() if nodes.keys() == self.pacers.keys())
        assert last >= max(pacer.core.round for pacer in self.pacers.values()) - 2, (
            "the nodes are out of step"
        )
        return sum(z - y for y, z, _ in self.closed[last].values())
