"""Enters changes in the log, and says when this node's own sensor has been seen to return."""

from typing import Any

from sensor_node.core.alarms.own_alarm import CLEAR_LEVEL, CLEAR_ROUNDS
from sensor_node.protocol.causes import FAULT, LIMIT, RELEARNT, RETURNED, Cause
from sensor_node.protocol.events import Event, Record
from sensor_node.protocol.notices import BEGUN, cause_from, checked_notice
from sensor_node.protocol.records import Recorder
from sensor_node.runtime.notices.notice_log import OWN, TOLD_BEFORE, LogEntry, notice_id
from sensor_node.runtime.notices.situation import CATCH_UP_S, TURN_S, Situation

_ROUNDS_TO_BE_NAMED = 3
_PROOF_ROUNDS = 2 * CLEAR_ROUNDS
"""A restart or a fault empties y, which looks like a return. So many rounds of readings show whether it is one."""


class Changes:
    def __init__(self, situation: Situation, recorder: Recorder, seed: str) -> None:
        self._situation, self._recorder = situation, recorder
        self._next_id = notice_id(situation.own, seed)
        self._open_id: str | None = None
        self._open: list[dict[str, Any]] = []
        """The core's open change, and each limit that it has passed since, as notices with no id yet."""
        self._ending: str | None = None
        """Why the core ended it, until the log says so."""
        self._alarm: dict[str, Any] | None = None
        """This node's alarm, until the log has a change that accounts for it."""
        self._news: dict[str, Any] | None = None
        """The same for another node's alarm, with its `origin`. That node may be lost before its log comes."""
        self._proven_in: int | None = None
        self._has_warmed_up = self._has_memory = self._was_entered = False

    @property
    def next_id(self) -> str:
        self._next_id = self._situation.log.unused(self._situation.own, self._next_id)
        return self._next_id

    @property
    def change_id(self) -> str:
        return self._open_id or self.next_id

    def stored(self) -> dict[str, Any]:
        own = {"next_id": self._next_id, "open": self._open, "ending": self._ending}
        return own | {"alarm": self._alarm, "news": self._news}

    def restore(self, stored: Any) -> None:
        self._open = list(map(checked_notice, stored["open"]))
        self._alarm = stored["alarm"] and checked_notice(stored["alarm"])
        self._news = stored["news"] and checked_notice(stored["news"]) | {"origin": stored["news"]["origin"]}
        self._next_id, self._ending = str(stored["next_id"]), stored["ending"] and str(stored["ending"])
        self._has_memory = True

    def take_over(self, was_told: bool) -> None:
        """Begin with what the core has open. Release 0.2.0 stored no log, but had told of its incident."""
        situation = self._situation
        core, log = situation.core, situation.log
        if not core.attribution.change.found:
            self._open = []
        elif not self._open:
            found = Event("change", core.round, core.attribution.change.as_cause(0.0).details())
            self.note(self._recorder.record(found, situation.time))
        if was_told and core.network.announced:
            marks = TOLD_BEFORE, f"sent-as {BEGUN}"
            if self._open:
                log.add(self._open[0] | {"id": self.next_id}, None, OWN, *marks)
            nameless = notice_id("incident", "release 0.2.0", *situation.site.ids)
            log.add(situation.heading(nameless, BEGUN, core.settings.id) | {"cause": None}, None, *marks)

    def note(self, record: Record) -> None:
        match record["event"]:
            case "change" if not self._open or record.get("kind") == LIMIT:
                self._open.append(_notice(record, cause_from(record)))
                self._ending = None
            case "change_over":
                self._enter_own(at_once=True)
                self._open, self._ending, self._was_entered = [], record.get("reason") or RETURNED, False
            case "alarm" if record.get("cause"):
                self._alarm = _notice(record, cause_from(record["cause"]))
                if self._is_known(record["cause"]):  # the core still names the last incident's change
                    core = self._situation.core
                    is_own = core.cusum.y >= core.thresholds.z
                    self._alarm = self._afresh() if is_own else self._alarm | {"cause": None}
            case "network_alarm" if record.get("cause"):
                self._news = _notice(record, cause_from(record["cause"])) | {"origin": record["origin"]}

    def step(self) -> bool:
        """True if the next round may bring more to do."""
        self._enter_own(at_once=self._has_memory)
        self._enter_suspect()
        entries = self._own_entries()
        if ending := self._ending_seen(entries):
            for entry in entries:
                self._situation.log.mark(entry, f"ended {ending}")
        if ending or not entries:
            self._ending = self._proven_in = None
        self._open_id = entries[0].id if entries and not ending else None
        return bool(entries or self._open or self._alarm or self._news)

    def _afresh(self) -> dict[str, Any]:
        """This sensor's y is rising again, and the core has no description of that but the last change's."""
        core = self._situation.core
        since = min(core.cusum.began, core.round) if core.cusum.y else core.round
        cause = Cause(core.settings.id, 0.0, 0, None, since, label=core.attribution.change.names.label)
        record = self._recorder.record(Event("change", core.round, cause.details()), self._situation.time)
        return _notice(record, cause_from(record))

    def _is_known(self, cause: Record) -> bool:
        return any(
            entry.about == str(cause["node"]) and entry.notice["cause"]["since"] == cause["since"]
            for entry in self._situation.log.in_order(BEGUN)
        )

    def _unended(self) -> list[LogEntry]:
        log = self._situation.log
        covered = log.covered()
        return [entry for entry in log.in_order(BEGUN) if not entry.ending and entry.id not in covered]

    def _own_entries(self) -> list[LogEntry]:
        return [entry for entry in self._unended() if entry.about == self._situation.own]

    def _is_incident_open(self) -> bool:
        situation = self._situation
        covered = situation.log.covered(finally_=False)
        return any(entry.id not in covered for entry in situation.log.in_order(BEGUN)) or any(
            entry.about in situation.heard for entry in self._unended()
        )

    def _enter_own(self, at_once: bool) -> None:
        """A node with no memory first hears its neighbours' log, in case that has this very change."""
        situation = self._situation
        log, core, change = situation.log, situation.core, situation.core.attribution.change
        is_new = core.settings.live and core.links and situation.now - situation.started_at < CATCH_UP_S
        if is_new and len(log.reports) < 2 and not at_once:
            return
        for notice in self._open:
            cause, entries = notice["cause"], self._own_entries()
            if cause.get("kind") == LIMIT:
                entries = [each for each in entries if _limit(each.notice["cause"]) == _limit(cause)]
            for entry in entries:
                if OWN not in entry.marks and not entry.marked("taken"):
                    entry.notice = notice | {"id": entry.id}
                log.mark(entry, OWN)
            # Under a quorum, one sensor's change is no incident. One that is calm has had its all-clear.
            counts = cause.get("kind") == LIMIT or situation.is_in_alarm() or self._is_incident_open()
            has_faded = self._was_entered and (change.is_calm or not change.found)
            if counts and not entries and not has_faded:
                is_stale = cause.get("kind") != LIMIT and self._is_known(cause)
                entries.append(
                    log.add((self._afresh() if is_stale else notice) | {"id": self.next_id}, None, OWN)
                )
            self._was_entered |= bool(entries)

    def _enter_suspect(self) -> None:
        """An alarm does not wait long for the `change` of the sensor that it names, which may never come."""
        situation = self._situation
        log, settings = situation.log, situation.core.settings
        if self._is_incident_open():
            self._alarm = self._news = None
            return
        if not (notice := self._alarm or self._rumour()):
            return
        if not settings.live:
            wait_s = 2.0 * settings.reach + 2
        elif self._alarm:
            wait_s = TURN_S + situation.turn_s([*situation.alarmed(), situation.own])
        else:
            wait_s = TURN_S + situation.turn_s(node for node in situation.site.ids if node in log.reports)
        if not (cause := notice["cause"]):
            wait_s += _ROUNDS_TO_BE_NAMED * (settings.period or 1 if settings.live else 1)
        if situation.waited_s("suspect") >= wait_s and situation.has_caught_up():
            self._alarm = self._news = None
            node, report = notice["node"], log.reports.get(str(notice["node"]))
            if not cause:
                wanted = notice_id(node, self.next_id, "alarm")
            else:
                wanted = report.change_id if report else notice_id(node, cause["since"], cause.get("reading"))
            log.add(notice | {"id": log.unused(node, wanted)})

    def _rumour(self) -> dict[str, Any] | None:
        """The core's news of an alarm at a node that cannot speak for itself: it is lost, or of an earlier release."""
        situation = self._situation
        core, log = situation.core, situation.log
        origin, best = core.network.origin, core.attribution.suspects.best
        if self._news and str(self._news["origin"]) in situation.heard and not core.network.announced:
            self._news = None
        if self._news and str(self._news["origin"]) in situation.lost:
            notice = {name: value for name, value in self._news.items() if name != "origin"}
        elif best and origin is not None and str(origin) not in (*log.reports, *situation.lost):
            if not (self._news or (best.outlook and best.node != core.settings.id)):
                return None  # it is the last incident's news, dying away
            news = Event("network_alarm", core.round, {"cause": {"node": best.node, **best.details()}})
            record = self._recorder.record(news, situation.time)
            notice = _notice(record, cause_from(record["cause"]))
        else:
            return None
        if self._is_known(notice["cause"]) or any(
            str(notice["node"]) == each.about for each in self._unended()
        ):
            self._news = None
            return None
        return notice

    def _ending_seen(self, entries: list[LogEntry]) -> str | None:
        situation = self._situation
        core, change = situation.core, situation.core.attribution.change
        self._has_warmed_up |= core.model.warming_up
        if not entries or (self._open and not change.found):  # a replay may hold its events back
            return None
        at_fault, rounds = core.muted or core.health.fault is not None, core.counts.rounds
        # The core knows nothing of an orphan: the node has lost its state, or another has named this sensor.
        is_orphan = not (change.found or self._ending)
        was_lost = is_orphan and self._proven_in is None and any(OWN in entry.marks for entry in entries)
        if at_fault or core.model.warming_up or not core.counts.readings or was_lost:
            self._proven_in = rounds + _PROOF_ROUNDS
        if change.found:
            # The core gives a faint change until the news of the alarm has died away, which is too long here.
            ending = change.outlook if change.is_calm and not situation.is_in_alarm() else None
        elif self._ending:
            ending = self._ending
        elif at_fault:
            ending = FAULT
        elif situation.is_in_alarm() or core.cusum.y >= CLEAR_LEVEL * change.threshold:
            ending = None
        else:
            has_forgotten = self._has_warmed_up and any(OWN in entry.marks for entry in entries)
            ending = RELEARNT if has_forgotten else RETURNED
        if ending in (RETURNED, RELEARNT) and rounds < (self._proven_in or 0):
            return FAULT if at_fault and ending == RETURNED else None
        return ending


def _notice(record: Record, cause: dict[str, Any]) -> dict[str, Any]:
    moment = {"round": record["round"], "time": record["time"]}
    return {"id": "", "event": BEGUN, "node": cause["node"], **moment, "cause": cause}


def _limit(cause: Record) -> tuple[object, ...]:
    return tuple(map(cause.get, ("kind", "channel", "direction", "expected")))
