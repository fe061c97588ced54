"""`baseline`: two predictors of each channel, and a watcher for each kind of change in what they leave.

The slow predictor uses the neighbours, and the quick one the channel's own last readings. The model learns nothing
from a change that is open, but takes one that lasts `hold` rounds as normal. docs/method/models.md has the formulas.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from math import hypot
from random import Random
from typing import Any, NamedTuple

from sensor_node.models.base import Group, NeighborlyModel
from sensor_node.models.baseline import settings
from sensor_node.models.baseline.absence import DailyAbsence
from sensor_node.models.baseline.arithmetic import clip
from sensor_node.models.baseline.channel import Channel
from sensor_node.models.baseline.excursions import HarmlessExcursions
from sensor_node.models.baseline.kinds import KINDS
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.kinds.level import Level
from sensor_node.models.baseline.pooled import PooledEvidence
from sensor_node.models.baseline.rewinding import State, set_state, state_of
from sensor_node.models.baseline.routine import Routine
from sensor_node.models.baseline.slow_predictor import SlowPredictor
from sensor_node.models.findings import Finding, Recent
from sensor_node.protocol.causes import JUMP, SHARED
from sensor_node.protocol.readings import Values
from topology.errors import InputError
from topology.spec.base import per_channel
from topology.spec.models import Baseline

LARGEST = 1e99
_VERSION = 2
_NEVER_NEGATIVE = ("variance", "square", "size", "widening", "habit", "length_s")

Snapshot = list[State]


class Look(NamedTuple):
    """One statistic of a node, whose threshold is set on its own. A rise and a drop are one look."""

    key: str
    channel: int
    size: int = 0
    """Which of its kind's looks it is."""


class BaselineModel(NeighborlyModel):
    """The scores are those of each kind that is watched, for each channel.

    >>> channel = dict(predicted=[0], noise=[1], wander=0, recorded=[10, 30], swings=[-9, 9], repeats=3)
    >>> channel["weights"] = [1, 1, 1, 1]
    >>> fit = dict(channels=[channel], inputs=[{"node": "hall"}], daily=False, level=[20, 18], sd=[2, 2])
    >>> model = BaselineModel(Baseline(fit=fit | {"correlation": [[], [0.99]]}), 1)
    >>> model.see({"hall": (21.0,)}, None, 1)
    >>> model.score((23.0,), 0.0)[:2], model.score((25.0,), 0.0)[:2]
    ([-4.0, -4.0], [4.0, -4.0])
    """

    takes_gaps = True
    most_score = settings.MOST_SCORE

    def __init__(self, spec: Baseline, channels: int) -> None:
        if spec.fit is None:
            raise InputError(
                "The baseline model has not been fitted. Run: sensor-launcher learn FILE --write"
            )
        self._fit = fit = spec.fit
        self.hold: int = spec.hold
        self.stale_hold = min(spec.hold, settings.SEASON_WAIT_S / fit.period) if fit.period else 0
        self.channels = channels
        sizes = per_channel(spec.smallest_change or [0.0], channels)
        self.parts = tuple(
            Channel(own, sd, size, spec.watched)
            for own, sd, size in zip(fit.channels, fit.sd, sizes, strict=False)
        )
        self.residuals = tuple(part.residual for part in self.parts)
        self._numbered = tuple(enumerate(self.residuals))
        self.slow = SlowPredictor(fit, self.residuals)
        self.absence = DailyAbsence(fit.absence) if fit.absence else None
        self._excursions = {
            at: HarmlessExcursions(own.harmless) for at, own in enumerate(fit.channels) if own.harmless
        }
        self.shared = fit.shared if SHARED in spec.watched else None
        if self.shared and self.shared.routine:
            self.routine = Routine(self.shared.routine, self.shared.threshold, fit)
        self._lay_out_scores()
        self.stuck = {}
        self.evidence = 0.0
        self.last_scores: Sequence[float] = ()
        self._pooled: PooledEvidence | None = None
        self._round = 0
        self._tend_in = settings.TEND_ROUNDS
        self._scored_time = fit.until
        self._scored_round: int | None = None
        self._missed_rounds = [0] * channels
        """For each channel, while the others have had readings."""

    def _lay_out_scores(self) -> None:
        """Those that are summed come first. Then they go by the kind's name, and then by channel."""
        names = [kind.NAME for kind in KINDS]
        placed = sorted(
            ((channel, watcher) for channel, part in enumerate(self.parts) for watcher in part.watchers),
            key=lambda each: (not each[1].SUMMED, names.index(each[1].NAME)),
        )
        self.watchers = tuple(watcher for _, watcher in placed)
        self._watcher_of = tuple(
            watcher for watcher in self.watchers for _ in range(watcher.looks() * watcher.SIDES)
        )
        self.looks = tuple(
            Look(watcher.KEY, channel, look)
            for channel, watcher in placed
            for look in range(watcher.looks())
            for _ in range(watcher.SIDES)
        )
        self.hypotheses = len(self.looks)
        self.kinds = tuple(watcher.NAME for watcher in self._watcher_of)
        self.instant = sum(not watcher.SUMMED for watcher in self._watcher_of)
        self.relative = tuple(at for at, watcher in enumerate(self._watcher_of) if watcher.RELATIVE)
        self._relative_watchers = tuple(watcher for watcher in self.watchers if watcher.RELATIVE)

    def groups(self) -> Sequence[Group]:
        return [
            Group([channel], [at for at, look in enumerate(self.looks) if look.channel == channel])
            for channel in range(self.channels)
        ]

    def pool_evidence(self) -> None:
        self._pooled = PooledEvidence(self.watchers)

    def serve_as_context(self) -> None:
        for residual in self.residuals:
            residual.never_far()

    def see(self, neighbors: Mapping[str, Values], time: float | None, round_number: int) -> None:
        slow = self.slow
        slow.neighbors = neighbors
        slow.time = time
        self._round = round_number
        if slow.clock:
            slow.clock.tick(time, round_number)
        if self.routine:
            self.routine.see(neighbors, time, round_number)
            slow.is_off_routine = self.routine.is_broken and slow.clock is not None

    def is_absent_at(self, time: float) -> bool:
        return self.absence is not None and self.absence.covers(time)

    def score(self, values: Values, y: float) -> Sequence[float]:
        if self._excursions:
            values = self._without_excursions(values)
        is_whole = hypot(*values) < LARGEST
        if not is_whole:
            values = tuple(clip(value, LARGEST) for value in values)
        now = self._round
        if self._scored_round is None or now - self._scored_round >= settings.LASTING_ROUNDS:
            self._allow_for_gap()
        if not is_whole or (self.channels > 1 and any(self._missed_rounds)):
            self._count_missed(values)
        self._scored_time = self.slow.time
        self._scored_round = now
        self.slow.update(values, now)
        if routine := self.routine:
            routine.score(values[routine.channel], self.residuals[routine.channel].shift, self.slow.time, now)
        troubled = bool(self.stuck)
        for channel, residual in self._numbered:
            quick = residual.quick
            value = values[channel]
            if quick.fit and value == value:
                quick.update(value, now)
            if residual.stuck and residual.is_pegged:
                quick.start_afresh()  # so that coming to life again is no jump
            if (
                residual.changed
                or residual.far
                or residual.stuck
                or residual.shift != residual.accepted_shift
            ):
                troubled = True
        scores: list[float] = []
        self.last_scores = scores
        if is_whole:
            for watcher in self.watchers:
                scores += watcher.score()
        else:
            for watcher in self.watchers:
                scores += (
                    watcher.score()
                    if watcher.residual.read_in(now)
                    else [0.0] * watcher.looks() * watcher.SIDES
                )
        if self._pooled:
            self.evidence = self._pooled.score(now)
        if troubled:
            self._recover()
        self._tend_in -= 1
        if not self._tend_in:
            self._tend()
        return scores

    def expected(self, values: Values) -> Sequence[float]:
        return self.slow.expected(values, self._round)

    def as_guide(self, values: Values) -> Values:
        """Less any change that has become normal here, so that the neighbours need not learn it too."""
        if self._excursions and any(each.is_under_way for each in self._excursions.values()):
            return ()
        guide = []
        for channel, residual in self._numbered:
            value = values[channel]
            if (
                value != value
                or (value == residual.last and residual.repeats >= residual.fit.repeats)
                or residual.side_outside(value - residual.shift, self.slow.levels[channel])
                or residual.quick.is_wild(value, self._round + 1)
            ):
                return ()
            guide.append(value - residual.shift)
        return tuple(guide)

    def strength(self) -> float:
        strongest = 0.0
        for watcher in self._relative_watchers:
            if (strength := watcher.strength()) > strongest:
                strongest = strength
        return strongest

    def unexplained(self) -> Sequence[int]:
        return [each for each in self.relative if not self._watcher_of[each].residual.changed]

    def unexplained_strength(self) -> float:
        return max(
            [each.strength() for each in self._relative_watchers if not each.residual.changed], default=0.0
        )

    def stands_alone(self, hypothesis: int) -> bool:
        watcher = self._watcher_of[hypothesis]
        return not watcher.RELATIVE or bool(watcher.residual.outside)

    def describe(self, hypothesis: int, recent: Recent, began: int) -> Finding:
        watcher = self._watcher_of[hypothesis]
        if not self.stands_alone(hypothesis) and not watcher.residual.changed:
            # It may be the mirror of another channel's change.
            alike = [each for each in self.watchers if each.KEY == watcher.KEY and not each.residual.changed]
            watcher = max([watcher, *alike], key=_strength)
        if not watcher.residual.recent:
            return Finding(began, self.residuals.index(watcher.residual), kind=watcher.NAME)
        against = None if self.stands_alone(hypothesis) or self.channels > 1 else self.slow.sole_witness()
        channel = self.residuals.index(watcher.residual)
        return watcher.describe(began)._replace(channel=channel, kind=watcher.NAME, against=against)

    def is_news(self, hypothesis: int) -> bool:
        watcher = self._watcher_of[hypothesis]
        return bool(watcher.residual.recent) and watcher.is_news()

    def stays_told(self, kind: str | None) -> bool:
        return kind != JUMP

    def latest(self, change: Finding, recent: Recent) -> Iterator[tuple[int, float, float]]:
        if change.kind == SHARED and self.routine:
            yield from self.routine.latest(change.since)
            return
        watcher = self.parts[change.channel or 0].watcher_for(change)
        if not watcher.residual.recent:
            return
        *earlier, last = watcher.residual.latest(max(len(recent) - 1, 1))
        if isinstance(watcher, Level):
            yield from (each[:3] for each in earlier if each[0] >= change.since)
        yield *last[:2], watcher.expected(change)

    def shown(self, change: Finding, anchor: float, values: Values) -> float:
        if change.kind == SHARED and self.routine:
            return self.routine.gone(change)
        return self.parts[change.channel or 0].gone(change)

    def glance(self, change: Finding) -> float:
        """About what `shown` would give, for a change that this model has not been told of. It alters nothing."""
        return self.parts[change.channel or 0].glance(change)

    def forget_evidence(self) -> None:
        for part in self.parts:
            if not part.residual.changed:
                part.forget_evidence()

    def begin_change(self, channel: int) -> None:
        self.parts[channel].begin_change()

    def end_change(self, channel: int) -> None:
        self.parts[channel].end_change()

    def accept(self, readings: Sequence[Values]) -> bool:
        for channel, part in enumerate(self.parts):
            self.slow.levels[channel] -= part.rebase(min(len(readings), settings.LEAN_ROUNDS))
            part.residual.narrow()
            part.residual.accepted_shift = part.residual.shift
        if self.routine:
            self.routine.sums = [0.0, 0.0]
        return True

    def draw(self, random: Random, changed: bool) -> Values:
        raise InputError(
            "The baseline model cannot make up readings, as the synthetic source and simulation need. "
            "Use recordings: `sensor-launcher learn` sets its threshold, and `backtest` tries it."
        )

    def quiet_y(self) -> float:
        return 1.0

    def learnt(self) -> dict[str, Any]:
        numbers = {name: getattr(part, key) for name, part, key in self._kept()}
        return {
            "version": _VERSION,
            "time": self._scored_time,
            "levels": list(self.slow.levels),
            "numbers": numbers,
        }

    def restore(self, learnt: dict[str, Any]) -> None:
        try:
            learnt = _from_version_1(learnt) if learnt["version"] == 1 else learnt
            time, levels, numbers = learnt["time"], learnt["levels"], learnt["numbers"]
            sound = (
                learnt["version"] == _VERSION
                and len(levels) == len(self.slow.levels)
                and all(abs(each) < 1e250 for each in (time or 0.0, *levels, *numbers.values()))
                and all(value >= 0 for name, value in numbers.items() if name.endswith(_NEVER_NEGATIVE))
            )
        except (KeyError, TypeError, ValueError, AttributeError):
            sound = False
        if not sound:
            raise ValueError("what the baseline model learnt cannot be used")
        self.slow.levels = list(levels)
        self._scored_time = time
        self._scored_round = None
        for name, part, key in self._kept():
            setattr(part, key, numbers.get(name, getattr(part, key)))

    def snapshot(self) -> Snapshot:
        """All that changes from round to round, so that trials can start from here again and again."""
        return [state_of(part) for part in self._stateful()]

    def rewind(self, snapshot: Snapshot) -> None:
        """The snapshot may be of a model with other weights. Those are tuples, and so are kept."""
        for part, numbers in zip(self._stateful(), snapshot, strict=True):
            set_state(part, numbers)

    def _stateful(self) -> Iterator[object]:
        yield from (self, self.slow, *self.parts, *self.watchers)
        yield from (*self.residuals, *self._excursions.values())
        yield from (part.quick for part in self.parts)
        if self.slow.earlier:
            yield self.slow.earlier

    def _kept(self) -> Iterator[tuple[str, object, str]]:
        for channel, own in enumerate(self.parts):
            parts: list[Any] = [own, own.residual, own.quick, *own.watchers]
            for part in parts:
                yield from ((f"{channel}.{key}", part, key) for key in part.KEPT)
        for at, part in enumerate([self.routine, *self.routine.contexts] if self.routine else ()):
            yield from ((f"routine.{at}.{key}", part, key) for key in getattr(part, "KEPT", ()))
        if self.absence:
            yield from ((f"absence.{key}", self.absence, key) for key in self.absence.KEPT)

    def _without_excursions(self, values: Values) -> Values:
        kept, expected = list(values), self.expected(values)
        for channel, excursions in self._excursions.items():
            residual = self.residuals[channel]
            error = 0.0 if residual.changed else values[channel] - expected[channel]
            if excursions.passes_over(error, residual.sd):
                kept[channel] = math.nan
        return tuple(kept)

    def _recover(self) -> None:
        for channel, part in enumerate(self.parts):
            if part.residual.read_in(self._round):
                self.slow.levels[channel] -= part.recover(self.hold, self._fit.period)
        self.stuck = {
            channel: part.residual.repeats
            for channel, part in enumerate(self.parts)
            if part.residual.is_stuck
        }
        self._note_stale()

    def _tend(self) -> None:
        self._tend_in = settings.TEND_ROUNDS
        novelty = self.slow.novelty()
        for part in self.parts:
            part.tend(novelty)
        self._note_stale()

    def _note_stale(self) -> None:
        self.stale_channels = frozenset(channel for channel, part in enumerate(self.parts) if part.stale)

    def _allow_for_gap(self) -> None:
        """The node has had no reading for a while."""
        before, now, period = self._scored_time, self.slow.time, self._fit.period
        if before is not None and now is not None and period:
            gap = abs(now - before) / period
            self.slow.note_gap(now - before)
            if self.absence:
                self.absence.follow(before, now)
        else:
            gap = math.inf if self._scored_round is None else self._round - self._scored_round
        if gap >= settings.LASTING_ROUNDS:
            for channel in range(self.channels):
                self.slow.doubt_level(channel, gap)

    def _count_missed(self, values: Values) -> None:
        for channel, value in enumerate(values):
            if value != value:
                self._missed_rounds[channel] += 1
                continue
            if self._missed_rounds[channel] >= settings.LASTING_ROUNDS:
                self.slow.doubt_level(channel, self._missed_rounds[channel])
            self._missed_rounds[channel] = 0


def _strength(watcher: Kind) -> float:
    return watcher.strength()


def _from_version_1(learnt: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2.0's level included what past changes and the open one had added to it."""
    levels, numbers = list(learnt["inputs"]), dict[str, float]()
    for channel, (level, variance, _, absorbed, kept) in enumerate(learnt["channels"]):
        levels[channel : channel + 1] = [level - absorbed - kept]
        numbers |= {f"{channel}.shift": kept, f"{channel}.level_variance": variance}
    return {"version": _VERSION, "time": learnt["time"], "levels": levels, "numbers": numbers}
