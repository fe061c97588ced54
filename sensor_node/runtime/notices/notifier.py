"""Sends one notice for the whole network when an incident begins, when a sensor joins it, and when it is over.

Any node that sees such a thing enters it in the ledger, which all share. The nodes that have the output stand
in line, in the order of the file. The first sends at once. Each other waits its turn, and sends only if it has
not heard that the notice was delivered. So no one node must be up, and each side of a partition sends its own.
"""

import math
import os
import time
from typing import TYPE_CHECKING

from sensor_node.protocol.events import Record
from sensor_node.runtime.admin.output_manager import OutputManager
from sensor_node.runtime.notices.notice_log import (
    BEGUN,
    ENDED,
    JOINED,
    LOST,
    OVER,
    Entry,
    Key,
    NoticeLog,
    cause_of_change,
)
from sensor_node.runtime.parts import Parts
from sensor_node.runtime.plan import Plan

if TYPE_CHECKING:
    from sensor_node.outputs.delivery import DeliveryWorker
    from sensor_node.storage import outbox

TURN_S = 1.0
_LONG_TURNS, _LATER_TURN_S = 5, 0.25
_BEYOND_TIMEOUT_S = 2.0


class IncidentNotifier:
    def __init__(self, parts: Parts, output_manager: OutputManager) -> None:
        self._parts, self._output_manager, self._settings = parts, output_manager, parts.core.settings
        self._ledger = NoticeLog()
        self._plan: Plan | None = None
        self._change: Record | None = None
        """This node's own, until it has been entered."""
        self._waiting: dict[tuple[Key, str], tuple[int, float]] = {}
        """For a notice and an output: how many nodes have taken it on, and since when."""
        self._sending: dict[tuple[Key, str], tuple[DeliveryWorker, outbox.Entry]] = {}
        self._listeners: set[bytes] = set()
        self._busy = False
        self._doubted_since = 0
        parts.journal.listeners.append(self.note)
        parts.chores.append(self.tend)
        parts.hear_notices = self.hear

    def take_up(self, plan: Plan) -> None:
        self._plan, self._busy = plan, True

    def hear(self, frame: bytes) -> None:
        self._parts.core.counts.refused += not self._ledger.hear(frame)
        self.tend()

    def note(self, record: Record) -> None:
        """Listens to the journal."""
        ledger, own = self._ledger, str(self._settings.id)
        match record["event"]:
            case "network_alarm" if not ledger.is_open:
                self._enter(Key(ledger.latest + 1, BEGUN), record, record.get("cause"))
            case "network_clear" if not ledger.entries:  # it began before a restart
                self._enter(Key(1, OVER), record, None, reason=record.get("reason"))
            # News of a new incident may overtake the end of the last one.
            case "network_clear" if (
                ledger.is_open and record["round"] > self._begun["round"] + self._settings.reach
            ):
                self._end(record)
            case "change":
                self._change = record
            case "change_over":
                self._change = None
                if ledger.is_open:
                    self._enter(Key(ledger.latest, ENDED, own), record, None)
            case "neighbor_down" if ledger.is_open:
                self._enter(Key(ledger.latest, LOST), record, None)
            case "neighbor_up":
                ledger.repeat_latest()
        self.tend()

    def tend(self) -> None:
        """A chore."""
        ledger, core, publisher = self._ledger, self._parts.core, self._parts.publisher
        if self._change and ledger.is_open:
            key = Key(ledger.latest, JOINED, str(self._settings.id))
            self._enter(key, self._change, cause_of_change(self._change))
            self._change = None
        if core.network.announced or not (ledger.is_open and self._settings.live):
            self._doubted_since = core.counts.rounds
        elif core.counts.rounds - self._doubted_since > 2 * self._settings.max_alarm_age + 2:
            self._end({"round": core.round, "time": time.time(), "reason": "unheard"})  # its alarm never came
        if publisher.topics != self._listeners:
            self._listeners = set(publisher.topics)
            ledger.repeat_latest()
        if self._busy or ledger.unsaid:
            self._see_to_outputs()
        if ledger.unsaid and not publisher.socket.closed:
            for frame in ledger.frames():
                publisher.send(frame)

    @property
    def _begun(self) -> Record:
        return self._ledger.entries[Key(self._ledger.latest, BEGUN)].notice

    def _enter(self, key: Key, record: Record, cause: Record | None, **more: object) -> None:
        node = cause["node"] if cause else self._settings.id
        heading = {"id": f"{node}-{os.urandom(10).hex()}", "event": key.kind, "node": node}
        notice = heading | {"round": record["round"], "time": record["time"], "cause": cause, **more}
        self._ledger.merge(key, Entry(notice))

    def _end(self, record: Record) -> None:
        """An alarm also ends when those who raised it are cut off, which is no all-clear."""
        ledger = self._ledger
        unheard = ledger.sensors(LOST) and not set() < ledger.sensors(JOINED) <= ledger.sensors(ENDED)
        reason = "unheard" if unheard else record.get("reason")
        self._enter(Key(ledger.latest, OVER), record, self._begun["cause"], reason=reason)

    def _see_to_outputs(self) -> None:
        assert self._plan
        entries, waiting, now = self._ledger.entries, {}, time.monotonic()
        for (key, name), (worker, sent) in list(self._sending.items()):
            if sent.delivered:
                self._mark(key, Entry(sent.event, told={name}))
            elif key in entries and name in entries[key].told:
                worker.outbox.discard(sent)  # another node got through first
            elif sent in worker.outbox.waiting():
                continue
            del self._sending[key, name]
        for spec, worker, line in zip(
            self._plan.outputs, self._output_manager.workers, self._plan.lines, strict=True
        ):
            name, place = line or ("", 0)
            mine, is_held = f"{name} {self._settings.id}", False
            for key, entry in self._ledger.in_order() if line else ():
                if key.kind not in spec.events or name in entry.told or mine in entry.taken:
                    continue
                takers = sum(each.startswith(name) for each in entry.taken)
                before, since = self._waiting.get((key, name), (takers, now))
                since = since if takers == before else now
                wait_s = self._turn_s(place) + (spec.timeout + _BEYOND_TIMEOUT_S if takers else 0)
                is_held = is_held or now < since + wait_s  # and so is all that comes after it
                if is_held:
                    waiting[key, name] = takers, since
                else:
                    self._sending[key, name] = worker, worker.put(entry.notice)
                    self._mark(key, Entry(entry.notice, taken={mine}))
        self._waiting, self._busy = waiting, bool(waiting or self._sending)

    def _mark(self, key: Key, mark: Entry) -> None:
        """The sensor that the first notice names does not also join."""
        self._ledger.merge(key, mark)
        if key.kind == BEGUN and mark.notice["cause"]:
            named = Entry({**mark.notice, "event": JOINED}, set(mark.taken), set(mark.told))
            self._ledger.merge(Key(key.incident, JOINED, str(mark.notice["node"])), named)

    def _turn_s(self, place: int) -> float:
        if place and not self._settings.live:
            return math.inf  # a replay does not go on without every node
        return TURN_S * min(place, _LONG_TURNS) + _LATER_TURN_S * max(place - _LONG_TURNS, 0)
