"""The twin of `auto`. `sensor_node.models.auto` explains each step; here the rare ones cost nothing until
some lane needs them."""

import numpy as np

from launcher.simulation.models.auto_fit import State, fit, floors
from launcher.simulation.models.twin import Array, Lanes, Mask, Memory, by_channel
from sensor_node.models.auto import channel
from sensor_node.models.auto.model import EVENT_Y, MOST_TOGETHER, AutoModel
from sensor_node.models.auto.normal import LARGEST, SAME_STEP
from sensor_node.models.auto.predictor import BLOCK_READINGS, TINY, coefficients, level_error, level_variance

_FIT_NUMBERS = 200_000
"""Warm-up readings drawn at a time, which bounds the memory that `start` takes."""


class AutoLanes(Lanes):
    """All the runs in one memory must have had the same number of readings."""

    settling_readings = int(channel.MEMORY)

    def __init__(self, model: AutoModel) -> None:
        super().__init__(model)
        self._auto = model
        self._smallest_change = by_channel(model.smallest_changes)
        # The real noise is unknown. Noise as large as smallest_change gains nothing from that setting,
        # so a threshold found on it is safe for a sensor of any noise.
        self._noise = np.maximum(self._smallest_change, 1.0)

    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        readings = rng.standard_normal((self.channels, nodes, runs))
        if changed is not None and self._auto.spec.watch == "variance":
            readings *= 1 + 2 * changed
        elif changed is not None:
            readings += 3 * changed
        readings *= self._noise
        return readings

    def start(self, rng: np.random.Generator, nodes: int, runs: int) -> Memory:
        fitted = self._auto.first_fit_readings
        batch = max(_FIT_NUMBERS // (fitted * self.channels * nodes), 1)
        parts = [
            self.fitted(
                self._noise * rng.standard_normal((fitted, self.channels, nodes, min(batch, runs - first)))
            )
            for first in range(0, max(runs, 1), batch)
        ]
        memory = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
        y = np.zeros((nodes, runs))
        for _ in range(min(self._auto.spec.warmup - fitted, self.settling_readings)):
            self.score(memory, self.draw(rng, nodes, runs, None), y)
        return memory

    def fitted(self, readings: Array) -> Memory:
        """The memory after a first fit to readings shaped (readings, channels, nodes, runs)."""
        state = fit(np.clip(readings, -LARGEST, LARGEST), self._smallest_change)
        self._tune(state)
        lanes = readings.shape[2:]
        state["age"] = np.full(lanes[-1], len(readings))
        state["event_readings"] = np.zeros(lanes, np.int64)
        # Readings for a refit, as a chain of (earlier, reading) that clones can share. Few lanes have any.
        state["kept"] = np.full(lanes, None, dtype=object)
        return state

    def _tune(self, state: State) -> None:
        quantum, recurs, given = state["quantum"], state["quantum_recurs"], self._smallest_change > 0
        noise = np.sqrt(state["variance"] * (1 + channel.CAUTION / state["count"]))
        floor = floors(quantum, self._smallest_change)
        smallest = np.where(given, self._smallest_change, (3 * quantum - 2 * noise) * recurs)
        padding = np.maximum(floor * floor - noise * noise, 0)
        weights = coefficients(state["power"], list(state["variogram"]), padding, state["count"], np.clip)
        state["weights"] = np.array(weights)
        sd = state["sd"] = np.maximum(np.maximum(noise, floor), TINY)
        gain = 1 - state["weights"].sum(axis=0)
        summed = level_variance(state["variance"], state["wander"], state["count"], gain)
        state["level_sd"] = np.maximum(np.sqrt(summed), sd)
        state["shift"] = np.maximum(smallest * gain / state["level_sd"], 1)
        state["wild"] = channel.WILD * np.where(given | recurs, sd, noise)
        state["lively"] = (noise > channel.LIVELY_QUANTA * quantum) & (
            state["repeat_share"] < channel.LIVELY_REPEAT_SHARE
        )

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        state: State = memory
        np.clip(readings, -LARGEST, LARGEST, out=readings)
        repeated = self._step(state, readings)
        ignored = None
        if repeated is not None:
            ordinary = np.abs(readings - state["level"]) <= channel.STUCK_WITHIN * 4 * np.sqrt(state["power"])
            ignored = state["lively"] & ordinary & (state["repeats"] >= channel.IGNORED_REPEATS)
        if ignored is None:
            residuals = _track(state, readings, repeated)
        else:
            before = {name: state[name].copy() for name in ("level", "lags", "wild_lags", "block")}
            residuals = _track(state, readings, repeated)
            for name, value in before.items():
                np.copyto(state[name], value, where=ignored)
        scores = self._scores(state, residuals, ignored)

        in_event = y >= EVENT_Y
        if in_event.any():
            state["block"] *= ~in_event
            state["pending"] *= ~in_event
        state["age"] += 1
        if state["age"].size and state["age"][0] % BLOCK_READINGS == 0:
            _end_block(state)
            self._tune(state)
        self._hold(
            state, readings, in_event, in_event if ignored is None else in_event & ~ignored.any(axis=0)
        )
        return scores

    def _step(self, state: State, readings: Array) -> Mask | None:
        """Note each step from the last reading. Gives the lanes that repeated it, if any did."""
        steps = abs(readings - state["last"])
        state["last"][...] = readings
        quantum = state["quantum"]
        small = steps < quantum * SAME_STEP
        repeated = steps == 0
        state["repeats"] += 1
        state["repeats"] *= repeated
        if small.any():
            at = np.nonzero(small & ~repeated)
            step, old = steps[at], quantum[at]
            state["quantum_recurs"][at] = step * SAME_STEP > old
            quantum[at] = np.minimum(step, old)
            # A quantum far below the noise has no effect.
            if (channel.LIVELY_QUANTA**2 * old * old >= state["variance"][at]).any():
                self._tune(state)
        return repeated if repeated.any() else None

    def _scores(self, state: State, residuals: Array, ignored: Mask | None) -> Array:
        auto = self._auto
        levels = 2 * self.channels * auto.watches_level
        scores = np.empty((levels + self.channels * auto.watches_spread, *residuals.shape[1:]))
        with np.errstate(over="ignore"):
            if auto.watches_level:
                shift, leans = state["shift"], residuals / state["level_sd"]
                half = shift * -0.5
                np.multiply(half + leans, shift, out=scores[0:levels:2])
                np.multiply(half - leans, shift, out=scores[1:levels:2])
            if auto.watches_spread:
                sizes = residuals / state["sd"]
                np.subtract(channel.SPREAD_WEIGHT * sizes * sizes, channel.SPREAD_OFFSET, out=scores[levels:])
        np.clip(scores, -channel.MOST, channel.MOST, out=scores)
        if ignored is not None:
            scores[:levels] *= np.repeat(~ignored, 2, axis=0)[:levels]
            scores[levels:] *= ~ignored[: len(scores) - levels]
        if len(scores) > self.hypotheses:
            scores[levels] = np.minimum(scores[levels:].sum(axis=0), MOST_TOGETHER)
        return scores[: self.hypotheses]

    def _hold(self, state: State, readings: Array, in_event: Mask, counted: Mask) -> None:
        lasted, kept = state["event_readings"], state["kept"]
        lasted *= in_event
        lasted += counted
        unkept = self._auto.spec.hold - self._auto.refit_readings
        if lasted.max(initial=0) <= unkept:
            return
        for node, run in np.argwhere(counted & (lasted > unkept)).tolist():
            earlier = kept[node, run] if lasted[node, run] > unkept + 1 else None
            kept[node, run] = (earlier, readings[:, node, run].tolist())
            if lasted[node, run] == self._auto.spec.hold:
                link, rows = kept[node, run], []
                while link:
                    link, row = link
                    rows.append(row)
                new, lane = (
                    self.fitted(np.array(rows[::-1])[:, :, None, None]),
                    np.s_[:, node, run, None, None],
                )
                swings = state["power"][lane] - state["variogram"][-1][lane]
                new["power"] = np.maximum(new["power"], new["variogram"][-1] + swings)
                new["wander"] = np.maximum(new["wander"], state["wander"][lane])
                self._tune(new)
                for name, value in new.items():
                    if name != "age":
                        state[name][..., node, run] = value[..., 0, 0]


def _track(state: State, readings: Array, repeated: Mask | None) -> Array:
    """The residuals, having added the readings to the lags and the block."""
    state["level"] += state["trend"]
    lags, block = state["lags"], state["block"]
    predicted = np.einsum("k...,k...->...", state["weights"], lags)
    scored: Array = readings - state["level"]
    scored -= predicted
    residuals = scored
    wild = abs(residuals) > state["wild"]
    if wild.any():
        reach = 4 * np.sqrt(state["power"][wild]) * (state["wild_lags"][wild] > 0)
        residuals = scored.copy()
        residuals[wild] = np.clip(residuals[wild], -reach, reach)
        state["wild_lags"][wild] = len(lags) + 1
    state["wild_lags"] -= state["wild_lags"] > 0
    deviations = predicted + residuals
    block[0] += 1
    block[1] += deviations
    block[2] += residuals
    block[3] += residuals * residuals
    if repeated is not None:
        block[4] += repeated
    block[5] += deviations * deviations
    differences = lags - deviations
    differences *= differences
    block[6:] += differences
    for lag in range(len(lags) - 1, 0, -1):
        lags[lag] = lags[lag - 1]
    lags[0] = deviations
    return scored


def _end_block(state: State) -> None:
    pending = state["pending"]
    count, deviation, residual, variance, repeats, power = pending[:6]
    state["block"], state["pending"] = np.zeros_like(pending), state["block"]
    error = level_error(deviation, residual, 1 - state["weights"].sum(axis=0))
    correction = channel.LEVEL_GAIN * error
    state["level"] += correction
    state["lags"] -= correction
    state["trend"] += channel.TREND_GAIN * error
    total = state["count"] = np.minimum(state["count"] + count, channel.MEMORY)
    kept = 1 - count / total
    sums = {
        "variance": variance,
        "wander": residual * residual,
        "repeat_share": repeats,
        "power": power,
        "variogram": pending[6:] / 2,
    }
    for name, value in sums.items():
        state[name] = kept * state[name] + value / total
