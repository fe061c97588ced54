"""Gathers the facts of one channel for `machine.py`, and keeps the record of its change up to date."""

import math
from collections.abc import Sequence

from sensor_node.core.alarms.own_alarm import QUIET_LEVEL
from sensor_node.core.clock import RoundClock
from sensor_node.core.condition.change import Change, Point, TakenAsNormal
from sensor_node.core.condition.evidence import Evidence, Levels
from sensor_node.core.condition.limits import Timer
from sensor_node.core.condition.machine import CALM_ROUNDS, Condition, Facts, Phase, Trigger, Watch
from sensor_node.core.condition.proof import QuietTrial
from sensor_node.models.findings import Finding, Recent
from sensor_node.protocol.causes import RELEARNT, SHARED
from sensor_node.protocol.readings import Values

_SURELY_QUIET_Y = 3.0


class Channel:
    def __init__(self, index: int, evidence: Evidence, clock: RoundClock) -> None:
        self.index, self.evidence, self._clock = index, evidence, clock
        self.condition = Condition()
        self.watch: Watch | None = None
        """None until there has been a reading, a fault or a mute."""
        self.unwatched_rounds = 0
        """For how long it has been muted, stuck or without a reading that was due."""
        self.told_change: Change | None = None
        """The change that the last `condition` event had."""
        self._quiet = QuietTrial()

    def resume(self, condition: Condition) -> None:
        """Go on from a stored condition."""
        self.condition, self.told_change = condition, condition.change
        self.start_over()
        if condition.change and condition.change.is_own:
            self.evidence.cusum.model.begin_change(self.index)

    def add_finding(self, found: Finding, hypothesis: int, recent: Recent) -> None:
        """The model has found a change, or a further kind of the open one. `recent` goes back to its start."""
        cusum = self.evidence.cusum
        change = self._change_for(found, self._clock.start_of(found.since))
        change.told_kinds.append(SHARED if found.kind == SHARED else self.kind_of(hypothesis))
        if not change.trials:
            change.readings = max(len(recent), self._clock.round - found.since)
        if trial := change.add_trial(found, hypothesis):
            trial.take(cusum.model, cusum.scored[-1:], cusum.scores[-1:], 0.0)
        self.evidence.start_over()
        self._measure(change, found, recent)

    def add_limit(self, timer: Timer) -> Finding:
        found = timer.finding(self._clock.round)
        change = self._change_for(found, timer.since_time)
        change.limit, change.limit_times = found, (timer.since_time, timer.until_time)
        self._note_seen(change, self._clock.round)
        change.last_seen_time = timer.until_time or change.last_seen_time
        if timer.furthest:
            change.note_reading(timer.furthest)
        return found

    def as_it_is(self, latest: Recent) -> Finding:
        """The open change, with its own start and the latest reading."""
        change = self.condition.change
        assert change
        found = change.described(is_past_limit=False)._replace(since=change.first.since)
        for _, reading, expected in self.evidence.cusum.model.latest(found, latest):
            if not math.isnan(reading):
                found = found._replace(reading=reading, expected=expected)
        return found

    def kind_of(self, hypothesis: int) -> str | None:
        kinds = self.evidence.cusum.model.kinds
        return kinds[hypothesis] if kinds else None

    def start_over(self) -> None:
        """Only what the readings show from here on can end the change."""
        self._quiet.start_over()
        self.evidence.start_over()
        for trial in self.condition.change.trials if self.condition.change else ():
            trial.start_over()

    def step(self, trigger: Trigger) -> str | None:
        """Returns what is to be told, if anything."""
        condition, model = self.condition, self.evidence.cusum.model
        change, before = condition.change, condition.phase
        tells = condition.step(trigger)
        if trigger in (Trigger.ACCEPT, Trigger.NEW_FIT):
            condition.taken_as_normal = None
        elif change and trigger is Trigger.OUTLASTED and tells == RELEARNT:
            found, clock = change.described(is_past_limit=False), self._clock
            condition.taken_as_normal = TakenAsNormal(found.kind, found.direction, clock.round, clock.time)
        if change and condition.phase is Phase.NORMAL:
            if change.is_shared and (routine := getattr(model, "routine", None)):
                routine.start_afresh()
            model.end_change(self.index)
            self.evidence.set_aside()
        if condition.phase is not before and trigger not in (Trigger.FOUND, Trigger.STILL_THERE):
            self.start_over()
        return tells

    def facts(self, timers: Sequence[Timer], levels: Levels, latest: Recent) -> Facts:
        """Take a round of a channel that is not `NORMAL`. `latest` has the round's readings."""
        change, evidence, model = self.condition.change, self.evidence, self.evidence.cusum.model
        limit_open = any(timer.open for timer in timers)
        limit_passed = any(timer.reading is not None for timer in timers)
        is_withheld = any(timer.open and timer.reading is not None for timer in timers)
        if self.unwatched_rounds or is_withheld or model.is_learning(self.index):
            self.start_over()
        elif change:
            self._try(change, levels, latest)
        else:
            is_quiet = evidence.y < max(QUIET_LEVEL * levels.threshold, _SURELY_QUIET_Y) and not limit_passed
            self._quiet.take(len(self._own(evidence.cusum.scored)), is_quiet, evidence.highest_sum)
        if change:
            self._follow_limits(change, timers)
            gone = all(trial.gone for trial in change.trials)
        else:
            gone = self._quiet.gone or self.condition.phase is Phase.EXCUSED
        return Facts(
            limit_open=limit_open,
            limit_passed=limit_passed,
            unwatched_rounds=self.unwatched_rounds,
            calm_rounds=evidence.calm_rounds,
            gone=gone,
            still_there=bool(change and any(trial.still_there for trial in change.trials)),
            has_lasted=self.has_lasted and evidence.y < levels.threshold,
        )

    @property
    def has_lasted(self) -> bool:
        change, model = self.condition.change, self.evidence.cusum.model
        hold = model.stale_hold if self.index in model.stale_channels else model.hold
        return change is not None and change.readings >= hold

    @property
    def is_going(self) -> bool:
        """The latest readings speak for the end of all that the model has found."""
        change = self.condition.change
        return change is not None and all(trial.is_going for trial in change.trials)

    def _change_for(self, found: Finding, since_time: float | None) -> Change:
        was_own = self.condition.change is not None and self.condition.change.is_own
        if self.condition.change is None:
            self.condition.change = Change(found, since_time)
            self._note_seen(self.condition.change, self.evidence.cusum.scored_round)
        if not was_own and found.kind != SHARED:
            self.evidence.cusum.model.begin_change(self.index)
        return self.condition.change

    def _try(self, change: Change, levels: Levels, latest: Recent) -> None:
        evidence, cusum = self.evidence, self.evidence.cusum
        readings = len(self._own(cusum.scored))
        change.readings += readings
        if change.since_time is None:  # it was stored by a release that kept no time
            change.since_time = self._clock.start_of(change.first.since)
        for trial in change.trials:
            trial.take(cusum.model, cusum.scored, cusum.scores, levels.convincing_fall)
        if readings and not self.is_going:
            self._note_seen(change, cusum.scored_round)
        if evidence.calm_rounds == CALM_ROUNDS and change.trials:
            change.told_kinds = list(filter(cusum.model.stays_told, change.told_kinds))
            evidence.set_aside()
        if readings and (change.is_shared or not evidence.calm_rounds) and change.measured:
            self._measure(change, change.measured, latest)

    def _follow_limits(self, change: Change, timers: Sequence[Timer]) -> None:
        for timer in timers:
            if timer.furthest and timer.reading is not None:
                change.note_reading(timer.furthest)
                if not self.unwatched_rounds:
                    self._note_seen(change, self._clock.round)
            if timer.open and change.limit and change.limit.direction == timer.direction:
                is_edited = all(each.bound != change.limit.expected for each in timers)
                if is_edited:
                    change.limit = change.limit._replace(expected=timer.bound)

    def _measure(self, change: Change, found: Finding, recent: Recent) -> None:
        for number, reading, expected in self.evidence.cusum.model.latest(found, recent):
            if math.isfinite(reading) and math.isfinite(expected):
                change.note_error(Point(number, self._clock.start_of(number), reading, expected))

    def _note_seen(self, change: Change, round_number: int) -> None:
        change.last_seen_round, change.last_seen_time = round_number, self._clock.end_of(round_number)

    def _own(self, readings: Sequence[Values]) -> list[Values]:
        return [values for values in readings if not math.isnan(values[self.index])]
