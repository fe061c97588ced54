"""A node's own sensor: the conditions of its channels, whatever the network is doing.

`close_round` steps each channel's condition, and gives `change` and `change_over`. While a channel's change is open,
each other kind that the model finds gives one more `change`, and so does each limit. Of the features of one column,
only the one that has moved most gives any. The node gives one `change_over`, when the last of its channels' changes
has ended.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sensor_node.core.condition.channel import Channel
from sensor_node.core.condition.evidence import Evidence, Levels
from sensor_node.core.condition.intake import RECENT_ROUNDS, Intake
from sensor_node.core.condition.machine import CHANGE, Condition, Phase, Trigger, trigger_for
from sensor_node.core.condition.telling import Times, cause_of, change_over
from sensor_node.core.settings import Settings
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, JUMP, RETURNED, SHARED, Cause, Names, worst
from sensor_node.protocol.events import Event
from topology.spec.features import column_of, is_broad
from topology.spec.limits import Limit

if TYPE_CHECKING:
    from sensor_node.core.statistics.shared_change import SharedChange

_STILL_LEARNT_Y = 8.0
"""A channel whose own y is under this goes on being learnt while another has changed."""


class Sensor:
    def __init__(self, settings: Settings, intake: Intake) -> None:
        self.intake, self.channels, self.clock = intake, intake.channels, intake.clock
        self.levels = Levels()
        self.first_round = 1
        """No earlier round was seen under the numbers that the network uses."""
        self.is_changed = False
        """It has given `change`, and not yet `change_over`."""
        self.is_settled = True
        """An alarm can end, so far as this sensor goes."""
        self.ending = RETURNED
        """Why it was last settled."""
        self.has_change = False
        """Some channel has a change, even if that no longer holds an alarm."""
        self.has_own_change = False
        """That is more than a `shared` one."""
        self.shared: SharedChange | None = None
        self.busy = False
        """`close_round` has something to do, even if y is low."""
        self._settings = settings
        self._broad: set[int] = set()
        """Channels that are told after the bands that change with them."""
        self._columns: list[object] = []
        """The same for the features of one column."""
        self._fits = intake.cusum.model.fits

    @property
    def conditions(self) -> list[Condition]:
        return [channel.condition for channel in self.channels]

    @property
    def leading(self) -> Channel | None:
        """Of the channels whose change holds the alarm: one that has passed a limit, or else the first to change."""
        ranked = [
            (condition.change.precedence, index in self._broad, index)
            for index, condition in enumerate(self.conditions)
            if condition.change and not condition.is_settled
        ]
        return self.channels[min(ranked)[-1]] if ranked else None

    def close_round(self) -> list[Event]:
        intake = self.intake
        if self.busy and intake.cusum.model.fits != self._fits:
            self.note_new_fit()
        self._fits = intake.cusum.model.fits
        events = []
        for timer in intake.limits.timers:
            if timer.untold is not None:
                channel = self.channels[timer.channel]
                found = channel.add_limit(timer)
                timer.untold = None
                events.append(self._tell(channel, found, (timer.since_time, timer.until_time)))
        events += self._open_shared()
        own = [event for group in intake.groups for event in self._follow(group)]
        events += filter(self._speaks_for_its_column, own)
        if intake.apart and intake.joint.passing(self.levels.threshold) and not self.is_changed:
            events += self.open_strongest()
        if not self.is_settled and all(condition.is_settled for condition in self.conditions):
            events += self._settle()
        self.take_stock()
        return events

    def open_strongest(self) -> list[Event]:
        """The evidence of all channels together calls for a change, or an alarm names this sensor."""
        intake = self.intake
        is_mirror = intake.sharing and intake.sharing.is_mirror(intake.cusum.leader)
        if self._settings.context or is_mirror or intake.unwatched_in == self.clock.round:
            return []
        event = self._open(intake.joint, intake.cusum.leader)
        self.take_stock()
        return [event]

    def describe(self, cusum: Cusum, hypothesis: int) -> Finding:
        recent = () if cusum.model.kinds else self.intake.latest(RECENT_ROUNDS)
        found = cusum.model.describe(hypothesis, recent, cusum.began_for(hypothesis))
        return found._replace(since=max(found.since, self.first_round))

    def set_limits(self, limits: Sequence[Limit], names: Names) -> None:
        self.intake.names = names
        self._broad = {index for index, (name, _) in enumerate(names.channels) if is_broad(name)}
        self._columns = [column_of(name) or index for index, (name, _) in enumerate(names.channels)]
        for index in self.intake.limits.set(limits, names, len(self.channels)):
            self.channels[index].step(Trigger.ACCEPT)

    def note_accepted(self) -> None:
        """The model has taken the readings as normal, so there is nothing left to prove."""
        self.intake.forget_evidence()
        for channel in self.channels:
            if change := channel.condition.change:
                change.trials, change.told_kinds = [], []
            channel.step(Trigger.ACCEPT)
        self.take_stock()

    def note_new_fit(self) -> None:
        """A change that only a limit has found is none of the fit's business."""
        self._fits = self.intake.cusum.model.fits
        self.set_aside_carried_sums()
        for channel in self.channels:
            change = channel.condition.change
            if change and change.is_own:
                channel.evidence.cusum.model.begin_change(channel.index)
            if not change or change.trials:
                for trial in change.trials if change else ():
                    trial.anchor = None
                channel.start_over()
                channel.step(Trigger.NEW_FIT)

    def set_aside_carried_sums(self) -> None:
        """Sums that are carried over a restart or a new fit may be of a change that has ended."""
        if any(condition.change for condition in self.conditions):
            for group in self.intake.groups:
                if not any(self.channels[index].condition.change for index in group.channels):
                    group.set_aside()

    def doubt(self) -> None:
        """Somebody waits for the end of a change of which there is no record here. Readings must settle it."""
        if not self.is_settled:
            return
        self._fits = self.intake.cusum.model.fits
        for channel in self.channels:
            channel.step(Trigger.DOUBT)
        self.is_settled = False
        self.take_stock()

    def take_stock(self) -> None:
        """Work out again what follows from the conditions."""
        intake, conditions = self.intake, self.conditions
        had_change, self.has_change = self.has_change, any(condition.change for condition in conditions)
        self.has_own_change = any(each.change and each.change.is_own for each in conditions)
        is_left_over = any(group.left_over for group in (*intake.groups, intake.joint))
        self.busy = (
            is_left_over or not self.is_settled or any(each.phase is not Phase.NORMAL for each in conditions)
        )
        if len(intake.groups) > 1 and (had_change or self.has_change):
            unaffected = [
                channel.index
                for channel in self.channels
                if self.has_change and not channel.condition.change and channel.evidence.y < _STILL_LEARNT_Y
            ]
            intake.cusum.model.go_on_learning(unaffected)

    def details_of(self, cause: Cause) -> dict[str, Any]:
        """The fields of `change`. Every node knows for itself how many sensors share one."""
        extent = self.shared.extent(cause.direction == DOWN) if self.shared and cause.kind == SHARED else {}
        return cause.details() | extent

    def _speaks_for_its_column(self, event: Event) -> bool:
        """The bands of one column are one change, which goes by the band that has moved most."""
        named = (
            at
            for at in range(len(self._columns))
            if self.intake.names.channel(at)[0] == event.details.get("channel")
        )
        own = next(named, None)
        if own is None or len(self.channels[own].evidence.channels) > 1:
            return True
        ranked = [
            (index in self._broad, -change.first_size, index)
            for index, (column, condition) in enumerate(zip(self._columns, self.conditions, strict=False))
            if column == self._columns[own] and (change := condition.change) and not condition.is_settled
        ]
        return not ranked or min(ranked)[-1] == own

    def _open_shared(self) -> list[Event]:
        side = self.shared.side_passed() if self.shared else None
        if side is None or not self.shared or not (routine := self.shared.routine):
            return []
        channel = self.channels[routine.channel]
        if channel.unwatched_rounds or (channel.condition.change and channel.condition.change.is_shared):
            return []
        found = routine.describe(side)
        channel.add_finding(found, 0, ())
        return [self._tell(channel, found, (self.clock.start_of(found.since), None))]

    def _follow(self, group: Evidence) -> list[Event]:
        intake, channels = self.intake, [self.channels[index] for index in group.channels]
        unsettled = [channel for channel in channels if channel.condition.phase is not Phase.NORMAL]
        if unsettled:
            group.follow(self.levels)
        facts = [
            each.facts(intake.limits.of(each.index), self.levels, intake.latest(1)) for each in unsettled
        ]
        if news := self._news_in(group, channels):
            return [news]
        events = []
        for channel, known in zip(unsettled, facts, strict=True):
            change, trigger = channel.condition.change, trigger_for(known)
            if trigger and channel.step(trigger) == CHANGE and change:
                events.append(
                    self._tell(channel, channel.as_it_is(intake.latest(1)), (change.since_time, None))
                )
        return events

    def _news_in(self, group: Evidence, channels: list[Channel]) -> Event | None:
        """The `change` that this group's y calls for, if any."""
        passing, sharing = group.passing(self.levels.threshold), self.intake.sharing
        if not passing or all(channel.unwatched_rounds for channel in channels):
            return None
        latest = self.intake.latest(1)
        if all(math.isnan(values[index]) for _, values in latest for index in group.channels):
            return None  # y was carried over a restart, and there is no reading to describe
        changed = [(each, each.condition.change) for each in channels if each.condition.change]
        if not any(change.is_own for _, change in changed):
            return None if sharing and sharing.is_mirror(group.leader) else self._open(group, group.leader)
        channel, change = max(changed, key=lambda pair: len(pair[1].trials))
        if channel.condition.phase is Phase.SUSPENDED:
            return self._open(group, group.leader, channel)
        model = group.cusum.model
        if change.trials and channel.is_going and not model.kinds:
            return None  # it is the way back
        for hypothesis in passing:
            if channel.kind_of(hypothesis) not in change.told_kinds and model.is_news(hypothesis):
                return self._open(group, hypothesis, channel)
        return None

    def _open(self, group: Evidence, hypothesis: int, channel: Channel | None = None) -> Event:
        """With no `channel`, it is the one that the model names."""
        intake = self.intake
        found = self.describe(group.cusum, hypothesis)
        channel = channel or self.channels[group.channels[0] if found.channel is None else found.channel]
        if group.cusum is not channel.evidence.cusum:
            hypothesis = channel.evidence.leader
        before = channel.condition.change
        if before and JUMP in before.told_kinds:  # its own past has shown that this is the sensor that moved
            found = found._replace(against=None)
        channel.add_finding(found, hypothesis, intake.latest(self.clock.round - found.since + 1))
        if intake.sharing and not (before and before.is_own):
            intake.sharing.forget_mirrors()
        if before and channel.condition.phase is Phase.SUSPENDED:
            return self._tell(channel, found._replace(since=before.first.since), (before.since_time, None))
        return self._tell(channel, found, (self.clock.start_of(found.since), None))

    def _tell(self, channel: Channel, found: Finding, times: Times) -> Event:
        channel.step(Trigger.FOUND)
        self.is_changed, self.is_settled = True, False
        cause = cause_of(self._settings.id, self.intake.names, found, times)
        return Event("change", self.clock.round, self.details_of(cause))

    def _settle(self) -> list[Event]:
        """The last channel's change has ended."""
        in_order = sorted(self.channels, key=lambda channel: channel.index in self._broad)
        ended = [channel.condition.ended for channel in in_order if channel.condition.ended]
        self.ending = worst(condition.ending for condition in self.conditions if condition.ending)
        was_changed, self.is_changed, self.is_settled = self.is_changed, False, True
        if self.intake.apart:
            self.intake.joint.set_aside()
        return [change_over(self.clock.round, self.ending, self.intake.names, ended)] if was_changed else []
