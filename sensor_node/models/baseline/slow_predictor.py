"""Predicts each channel from the neighbours' present and earlier readings, the node's other channels and the time.

Every variable is a slow level plus a quick movement. The fit says how the movements go together, so the weather,
which moves them all, leaves no residual. A variable that is missing, or not to be trusted, is replaced by what the
others say it would be. Its level therefore moves along with theirs, and fits again when it is back.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.clock import Clock
from sensor_node.models.baseline.earlier import EarlierReadings, Places
from sensor_node.models.baseline.regression import Prediction, Regression
from sensor_node.models.baseline.residual import Residual
from sensor_node.protocol.readings import Values
from topology.spec.fit import Fit


class SlowPredictor:
    def __init__(self, fit: Fit, residuals: Sequence[Residual]) -> None:
        self._fit = fit
        self._residuals = residuals
        self._numbered = tuple(enumerate(residuals))
        self._channels = len(residuals)
        self.regression = Regression(fit)
        for residual, prediction in zip(residuals, self.regression.without(()), strict=False):
            residual.least_sd = prediction.sd
        self.levels = list(fit.level)
        """Of each channel, and then of each input."""
        self._places = tuple(range(len(self.levels)))
        self._guides = tuple(place for place in self._places if place not in self.regression.no_guides)
        self._inputs = tuple(
            (place, each.node, each.channel - 1, settings.WILD_SDS * fit.sd[place])
            for place, each in enumerate(fit.inputs, self._channels)
        )
        self.earlier = EarlierReadings(fit) if fit.earlier_count else None
        self.clock = Clock(fit) if fit.clock_count else None
        self._clock_places = tuple(range(len(fit.sd) - fit.clock_count, len(fit.sd)))
        self.neighbors: Mapping[str, Values] = {}
        self.time: float | None = None
        self.missing: Places = ()
        """The channels and inputs that were no guide in the last round."""
        self.is_off_routine = False
        """The whole site has left its timetable, so the time is no guide."""
        self._was_untimed = False
        self._season = 0.0
        """After a long gap: how much of a change of season that was."""
        self._unseen: Places | None = None
        """The inputs that have not been heard since. None if none of the levels is from before it."""
        self._missing_rounds = dict.fromkeys(range(self._channels, len(fit.level)), settings.LASTING_ROUNDS)

    def update(self, values: Values, now: int) -> None:
        """Give each residual its reading, and move the levels."""
        movements, missing = self._movements(values)
        earlier = self.earlier
        absent = missing
        unused = earlier.missing(missing, now) if earlier else ()
        untimed = self.clock is not None and not self.clock.trusted
        if untimed:
            self._try_clock(values, movements, missing + unused)
        if untimed := untimed or self.is_off_routine:
            unused += self._clock_places
        predictions = self.regression.without(missing + unused)
        predicted = []
        for channel, residual in self._numbered:
            movement = sum(map(mul, predictions[channel].slopes, movements))
            predicted.append(movement)
            if abs(movements[channel] - movement) > settings.ORDINARY_SDS * residual.sd:
                missing, unused = self._without_suspects(channel, movements, missing, unused)
                predictions = self.regression.without(missing + unused)
                predicted = [sum(map(mul, each.slopes, movements)) for each in predictions[: channel + 1]]
        if missing or self._missing_rounds or untimed or self._was_untimed:
            self._note_missing(missing, untimed, predictions)
        memory: float = settings.MEMORY
        if self._unseen is not None and self._allow_for_season(self._unseen, missing, predictions):
            memory = 1 / self._season  # all the levels catch up at once
        if earlier:
            earlier.keep(movements.copy(), absent, now)
        levels = self.levels
        for channel, residual in self._numbered:
            movement = predicted[channel]
            value = values[channel]
            if value == value:
                movement += residual.observe(value, levels[channel], movement, predictions[channel], now)
                if residual.level_variance:
                    levels[channel] += residual.find_level()
            movements[channel] = movement
        for place in missing:
            if place >= self._channels:
                movements[place] = sum(map(mul, predictions[place].slopes, movements))
        for place in self._places:
            levels[place] += movements[place] / memory

    def expected(self, values: Values, now: int) -> list[float]:
        movements, missing = self._movements(values)
        missing = tuple(sorted({*missing, *self.missing}))
        if self.earlier:
            missing += self.earlier.missing(missing, now)
        if self.clock and (self.is_off_routine or not self.clock.trusted):
            missing += self._clock_places
        predictions = self.regression.without(missing)
        return [
            level + residual.shift + sum(map(mul, prediction.slopes, movements))
            for residual, level, prediction in zip(self._residuals, self.levels, predictions, strict=False)
        ]

    def novelty(self) -> float:
        """How far the inputs' levels have left what the history covered, in widths of that range."""
        beyond = (
            max(level - high, low - level) / (high - low)
            for level, (low, high) in zip(self.levels[self._channels :], self._fit.ranges, strict=False)
            if high > low
        )
        return max(0.0, max(beyond, default=0.0))

    def doubt_level(self, channel: int, unseen_rounds: float) -> None:
        """While the relation was not seen it may have strayed, so the noise is wider until it is found again."""
        residual = self._residuals[channel]
        strayed = residual.fit.wander**2 * min(unseen_rounds / settings.MEMORY, 1.0)
        residual.level_variance = max(residual.level_variance, strayed)

    def note_gap(self, seconds: float) -> None:
        """After months with no readings, every level is of another season."""
        if settings.SHORTEST_SEASON_S < seconds < settings.LONGEST_GAP_S:
            self._season = min(seconds / settings.SEASON_S, 1.0)
            self._unseen = self._places

    def _allow_for_season(self, unseen: Places, missing: Places, predictions: Sequence[Prediction]) -> bool:
        """Whether another input is back. The level is then found again, though the neighbours explain most of it."""
        still_unseen = tuple(place for place in unseen if place in missing)
        if still_unseen != unseen:
            for residual, prediction in zip(self._residuals, predictions, strict=False):
                lowest, highest = residual.fit.recorded
                unexplained = max(prediction.unknown, residual.unknown, settings.UNEXPLAINED_SEASON)
                variance = unexplained * (self._season * (highest - lowest) / 2) ** 2
                if not residual.changed:
                    residual.level_variance = max(residual.level_variance, variance)
        self._unseen = still_unseen or None
        return still_unseen != unseen

    def sole_witness(self) -> str | None:
        """The neighbour, if only one is there to compare with."""
        present = {node for place, node, _, _ in self._inputs if place not in self.missing}
        inputs = tuple(range(1, len(self.levels) + self._fit.earlier_count))
        leans_on_it = self.regression.without(inputs)[0].unknown > settings.MOSTLY
        return present.pop() if len(present) == 1 and leans_on_it else None

    def _movements(self, values: Values) -> tuple[list[float], Places]:
        """Each variable's distance from its level, and the places of the channels and inputs that are no guide."""
        levels, neighbors = self.levels, self.neighbors
        movements: list[float] = []
        missing: Places = ()
        for channel, residual in self._numbered:
            movement = values[channel] - residual.shift - levels[channel]
            if movement != movement:
                movement = 0.0
                missing += (channel,)
            elif self._channels > 1:
                is_wild = abs(movement) > settings.WILD_SDS * self._fit.sd[channel]
                if is_wild or residual.changed or residual.stuck or residual.outside:
                    missing += (channel,)
            movements.append(movement)
        for place, node, channel, wild in self._inputs:
            theirs = neighbors.get(node, ())
            movement = theirs[channel] - levels[place] if channel < len(theirs) else math.nan
            if -wild < movement < wild:
                movements.append(movement)
            else:
                missing += (place,)
                movements.append(0.0)
        if self.earlier:
            movements += self.earlier.movements()
        if self.clock:
            movements += self.clock.variables(self.time)
        return movements, missing

    def _without_suspects(
        self, channel: int, movements: list[float], missing: Places, unused: Places
    ) -> tuple[Places, Places]:
        """A change at one sensor upsets the prediction of the others. It is the one without which they agree best."""
        earlier = self.earlier.places if self.earlier else {}
        for _ in range(settings.MOST_SUSPECTS):
            own = self._misfit((channel,), movements, missing + unused)
            if own < settings.ORDINARY_SDS**2:
                break
            suspects = [
                (place, *(at for at in earlier.get(place, ()) if at not in unused))
                for place in self._guides
                if place != channel and place not in missing
            ]
            worst, places = max(
                ((self._misfit(each, movements, missing + unused), each) for each in suspects),
                default=(0.0, ()),
            )
            if not worst > own + settings.CLEARLY_WORSE:
                break
            missing = tuple(sorted((*missing, places[0])))
            unused = tuple(sorted(unused + places[1:]))
        return missing, unused

    def _misfit(self, places: Places, movements: list[float], left_out: Places) -> float:
        """By how much the squared Mahalanobis distance of the variables falls without these, less what chance gives."""
        fall = 1.0 - len(places)
        for count, place in enumerate(places):
            prediction = self.regression.without(left_out + places[:count])[place]
            error = (movements[place] - sum(map(mul, prediction.slopes, movements))) / prediction.sd
            fall += error * error
        return fall

    def _note_missing(self, missing: Places, untimed: bool, predictions: Sequence[Prediction]) -> None:
        """Tell the residuals how long their inputs have been missing."""
        before = self._missing_rounds
        self.missing = missing
        self._was_untimed = untimed
        self._missing_rounds = {place: before.get(place, 0) + 1 for place in missing}
        for place, rounds in before.items():
            if rounds > settings.LONG_ABSENCE_ROUNDS and place not in missing:
                self._welcome_back(place, rounds, missing)
        absences = self._missing_rounds.values() or (0,)
        lasting = 1.0 if untimed else min(max(absences) / settings.LASTING_ROUNDS, 1.0)
        just_gone = 0 < min(absences) < settings.LASTING_ROUNDS
        for residual, prediction in zip(self._residuals, predictions, strict=False):
            residual.lasting = lasting
            residual.blind = just_gone and prediction.unknown > settings.MOSTLY

    def _welcome_back(self, place: int, rounds: int, missing: Places) -> None:
        """Its level was only a guess. That matters the more, the more the predictions lean on it."""
        its_places = (place, *(self.earlier.places.get(place, ()) if self.earlier else ()))
        with_it = self.regression.without(missing)
        without_it = self.regression.without(tuple(sorted(missing + its_places)))
        for channel, residual in self._numbered:
            share = 1 - (with_it[channel].sd / without_it[channel].sd) ** 2
            variance = residual.fit.wander**2 + with_it[channel].sd ** 2
            strayed = share * variance * min(rounds / settings.MEMORY, 1.0)
            residual.level_variance = max(residual.level_variance, strayed)

    def _try_clock(self, values: Values, movements: list[float], missing: Places) -> None:
        """Tell the clock what trusting it would have given."""
        if not self.clock or self.time is None:
            return
        misfits = []
        for channel, residual in self._numbered:
            if values[channel] == values[channel]:
                prediction = self.regression.without(missing)[channel]
                predicted = sum(map(mul, prediction.slopes, movements))
                sd = residual.widening * residual.noise(self.levels[channel] + predicted, prediction)
                misfits.append(
                    (movements[channel] - predicted) / math.sqrt(sd * sd + residual.level_variance)
                )
        if misfits:
            self.clock.test(misfits)
