"""One channel of `baseline`: its two predictors' results, its watchers, and how it recovers from a change."""

from collections.abc import Collection, Sequence
from copy import copy

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.kinds import KINDS
from sensor_node.models.baseline.kinds.drift import Drift
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.quick_predictor import QuickPredictor
from sensor_node.models.baseline.residual import Residual
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DRIFT, LEVEL
from topology.errors import InputError
from topology.spec.fit import ChannelFit, KindFit


class _Idle(Kind):
    """Stands in where none of the kinds that are watched applies, so that every channel has a score."""

    KEY = ""
    NAME = LEVEL

    def score(self) -> Sequence[float]:
        return (-settings.MOST_SCORE,)

    def describe(self, began: int) -> Finding:
        return Finding(began)


class Channel:
    KEPT = ("changed_rounds", "absorbed", "earlier_errors", "later_errors", "growth")

    def __init__(self, fit: ChannelFit, sd: float, smallest_change: float, watched: Collection[str]) -> None:
        self.quick = QuickPredictor(fit.quick)
        self.residual = Residual(fit, sd, smallest_change, self.quick)
        self.watchers = tuple(_watchers(self.residual, watched))
        self.changed_rounds = 0
        """For how long its change has been open, since it was last taken as normal."""
        self.earlier_errors = self.later_errors = 0.0
        """The sums of its residuals over the first half of `hold`, and since."""
        self.growth = 0.0
        """By how much it grew in half of `hold`, if that kept it from becoming normal."""
        self.absorbed = False
        """The open change has been taken as normal, so that a residual of 0 means that it is still there."""
        self.stale = False
        """The fit no longer describes it."""
        self._last_ratios: dict[str, float] = {}
        self._for_gone: dict[str, float] = {}
        """For each kind of the open change, a CUSUM of the evidence that it is gone."""
        self._usual_rounds = max(settings.LEAN_ROUNDS, fit.cycle)
        """It takes so many to show what the channel usually reads now."""
        self._drift = next((each for each in self.watchers if isinstance(each, Drift)), None)

    def watcher_for(self, change: Finding) -> Kind:
        """A change that release 0.2.0 stored has no kind, and is a step. So is one of a kind no longer watched."""
        for name in (change.kind, LEVEL):
            for watcher in self.watchers:
                if name == watcher.NAME:
                    return watcher
        return self.watchers[0]

    def gone(self, change: Finding) -> float:
        """The last reading's log-likelihood ratio of "gone" against "still there"."""
        watcher = self.watcher_for(change)
        self._last_ratios[watcher.NAME] = ratio = self._gone(watcher, change)
        return ratio

    def _gone(self, watcher: Kind, change: Finding) -> float:
        residual = self.residual
        if residual.stuck or residual.blind:
            return 0.0
        if self.absorbed:
            return -settings.MOST_SCORE
        residual.may_be_season &= watcher.SEASONAL
        ratio = watcher.gone(change)
        if (
            residual.repeats > residual.fit.repeats
        ):  # a constant proves no return, wherever the prediction goes
            ratio = min(ratio, 0.0)
        self._for_gone[watcher.NAME] = max(self._for_gone.get(watcher.NAME, 0.0) + ratio, 0.0)
        if min(self._for_gone.values()) > 2 * settings.MOST_SCORE:
            self.forget_evidence()  # long means and slow sums would remember it for days
        return ratio

    def glance(self, change: Finding) -> float:
        watcher = self.watcher_for(change)
        if self.residual.changed and watcher.NAME in self._last_ratios:
            return self._last_ratios[watcher.NAME]
        return copy(watcher).gone(change)

    def begin_change(self) -> None:
        self.residual.changed = True
        for watcher in self.watchers:
            watcher.begin()
        residual = self.residual
        if residual.smallest_change:  # the seasons can bring it only if the history's own leans were as large
            residual.may_be_season = (
                residual.smallest_change < 2 * settings.FAR_LEANS * residual.fit.lean * residual.least_sd
            )
        else:
            residual.may_be_season = self.stale or residual.came_gradually()

    def end_change(self) -> None:
        self.residual.changed = self.absorbed = False
        self._count_afresh()
        self._for_gone = {}
        self._last_ratios = {}
        for watcher in self.watchers:
            watcher.end()

    def forget_evidence(self) -> None:
        self.residual.forget_lean()
        for watcher in self.watchers:
            watcher.forget()

    def recover(self, hold: int, period_s: float | None) -> float:
        """Take a round in which something is amiss, and see that it cannot stay so for ever.

        Returns how far the channel's level is to be lowered.
        """
        if self.residual.changed:
            self.changed_rounds += 1
            if self.changed_rounds <= hold // 2:
                self.earlier_errors += self.residual.error
            else:
                self.later_errors += self.residual.error
        if self.residual.is_stuck:
            return 0.0
        if self._is_a_new_season(period_s):
            return self._take_as_a_season()
        if self.changed_rounds >= hold or self.residual.far_rounds >= hold:
            if self._waits_for_growth(hold // 2):
                return 0.0
            self.absorbed = self.residual.changed and not self.residual.is_pegged
            self.residual.narrow()
            return self.rebase(self._usual_rounds)
        return self._undo_shift_if_back()

    def rebase(self, rounds: int) -> float:
        """Take the last few rounds as normal. Returns how far the channel's level is to be lowered."""
        residual = self.residual
        self._count_afresh()
        if residual.is_pegged:
            residual.ordinary = True  # a constant is no new normal, so it becomes a stuck sensor
            return 0.0
        crept = self._crept()
        residual.rebase(rounds)
        residual.shift += crept  # the neighbours go on being told what the sensor would have read without it
        residual.offset = 0.0
        for watcher in self.watchers:
            watcher.rebase()
        return crept

    def tend(self, novelty: float) -> None:
        for watcher in self.watchers:
            watcher.tend(settings.TEND_ROUNDS, novelty)
        self.residual.widen()
        self.quick.fade_habit(settings.TEND_ROUNDS)
        factor = max(self.residual.widening, self.quick.allowance)
        if factor >= settings.STALE_WIDENING:
            self.stale = True
        elif factor < settings.FRESH_WIDENING and not self.residual.changed:
            self.stale = False

    def _count_afresh(self) -> None:
        self.changed_rounds = 0
        self.earlier_errors = self.later_errors = self.growth = 0.0

    def _waits_for_growth(self, half: int) -> bool:
        """A change that is still growing has no new level to learn, so it is given another `half` of `hold`."""
        residual = self.residual
        if self.changed_rounds <= half or residual.is_pegged or not self._for_gone.keys() & {LEVEL, DRIFT}:
            return False
        earlier, later = self.earlier_errors / half, self.later_errors / (self.changed_rounds - half)
        growth = abs(later) - abs(earlier)
        least = self.growth / 2 or max(
            settings.GROWTH_SDS * residual.least_sd, settings.GROWTH_SHARE * abs(later)
        )
        if growth <= least or earlier * later <= 0:
            return False
        self.changed_rounds, self.growth = half, growth
        self.earlier_errors, self.later_errors = later * half, 0.0
        residual.far_rounds = min(residual.far_rounds, half)
        return True

    def _is_a_new_season(self, period_s: float | None) -> bool:
        """Whether a modest change has lasted, and is such as the seasons bring."""
        residual = self.residual
        if self.changed_rounds < settings.SEASON_ROUNDS or not residual.may_be_season:
            return False
        if period_s and self.changed_rounds * period_s < settings.SEASON_WAIT_S:
            return False
        if residual.smallest_change and not self.stale:
            return False
        return not (residual.far or residual.is_pegged or any(self._for_gone.values()))

    def _take_as_a_season(self) -> float:
        """The level takes it up. Unlike a fault, it is not to be hidden from the neighbours, or one day undone."""
        self.stale = self.absorbed = True
        shift = self.residual.shift
        lowered = self.rebase(self._usual_rounds) - (self.residual.shift - shift)
        self.residual.shift = shift
        return lowered

    def _undo_shift_if_back(self) -> float:
        """A sensor that is put right after a long time agrees with its fit again, which is normal."""
        residual = self.residual
        crept = self._crept()
        away = residual.shift - residual.accepted_shift + crept
        leans_back = abs(away) > 2 * residual.fitted_sd and residual.lean / away < -0.5
        if not (leans_back and abs(residual.latest_error() + away) < abs(away) / 3):
            return 0.0
        self.absorbed = False
        residual.shift = residual.accepted_shift
        residual.offset -= crept
        self.forget_evidence()
        if self._drift and crept:
            self._drift.rebase()
        return crept

    def _crept(self) -> float:
        """The offset that the level has followed, if that is enough to count as drift."""
        return self.residual.offset if self._drift and self._drift.strength() else 0.0


def _watchers(residual: Residual, watched: Collection[str]) -> list[Kind]:
    fits = residual.fit.all_kinds
    watchers = []
    for kind in KINDS:
        if kind.KEY in fits and kind.NAME in watched:
            try:
                if len(fits[kind.KEY].weights) != kind.looks():
                    raise KeyError("weights")
                watchers.append(kind(residual, fits[kind.KEY]))
            except (KeyError, ZeroDivisionError):
                raise InputError(
                    f'The fit of "{kind.KEY}" is damaged. Run `sensor-launcher learn` again.'
                ) from None
    return watchers or [_Idle(residual, KindFit.model_validate({"weights": [1.0]}))]
