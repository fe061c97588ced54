"""From the samples of a round to its features. Each round stands alone, so a live node and a replay agree."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensor_node.protocol.readings import Reading
from topology.spec.features import FEWEST_SAMPLES, KURTOSIS, PEAK, RMS, Feature

Array = NDArray[np.float64]

_LEAST_SHARE = 0.5
"""Of a round's samples, for it to give a reading."""
_LEAST_UNBROKEN_SHARE = 0.6
"""For its bands. A shorter stretch would blur them, and that would look like a change."""


class Samples(NamedTuple):
    times: Array
    values: Array
    """Samples × columns."""

    def joined(self, more: "Samples") -> "Samples":
        return Samples(np.concatenate([self.times, more.times]), np.concatenate([self.values, more.values]))

    def part(self, rows: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(self.times[rows], self.values[rows])


def spectrum(values: Array) -> Array:
    """The variance in each bin of a periodogram, for each column."""
    window = _window(len(values))
    power = np.abs(np.fft.rfft((values - values.mean(axis=0)) * window[:, None], axis=0)) ** 2
    power[1 : (len(values) + 1) // 2] *= 2
    scaled: Array = power / (len(values) * (window @ window))
    return scaled


@lru_cache(maxsize=8)
def _window(length: int) -> Array:
    """Tukey's, whose middle half is flat. Hann's would leave a band a fifth noisier, and hear less of the round."""
    from_edge = np.minimum(np.arange(length), length - np.arange(length)) / length
    window: Array = np.sin(2 * np.pi * np.minimum(from_edge, 0.25)) ** 2
    return window


@lru_cache(maxsize=8)
def _shares_in_bands(length: int, rate: float, features: tuple[Feature, ...]) -> Array:
    """Features × bins. A bin on a band's edge counts in part."""
    centres = np.fft.rfftfreq(length, 1 / rate)
    lower, upper = (np.clip(centres + side * rate / length / 2, 0, rate / 2) for side in (-1, 1))
    inside = [np.minimum(upper, each.high) - np.maximum(lower, each.low) for each in features]
    shares: Array = np.maximum(inside, 0) / (upper - lower)
    return shares


class FeatureRounds:
    def __init__(self, features: Sequence[Feature], rate: float, round_s: float) -> None:
        self._features, self._rate, self._round_s = tuple(features), rate, round_s
        self._held: Samples | None = None

    def take(self, samples: Samples) -> Iterator[Reading]:
        """A reading for each round that these samples complete. Its time is the round's start."""
        samples = self._held.joined(samples) if self._held else samples
        if not len(samples.times):
            return
        rounds = self._round_of(samples.times)
        edges = [0, *(np.flatnonzero(np.diff(rounds)) + 1).tolist()]
        is_whole = self._round_of(samples.times[-1:] + 1 / self._rate)[0] > rounds[-1]
        is_overfull = (
            len(rounds) - edges[-1] > 2 * self._rate * self._round_s
        )  # the sensor's clock has stopped
        if is_whole or is_overfull:
            edges.append(len(rounds))
        self._held = samples.part(slice(edges[-1], None))
        for first, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            if reading := self._reading(float(rounds[first]), samples.part(slice(first, end))):
                yield reading

    def finish(self) -> Iterator[Reading]:
        held, self._held = self._held, None
        if held and len(held.times) and (row := self._reading(float(self._round_of(held.times)[0]), held)):
            yield row

    def _round_of(self, times: Array) -> Array:
        return np.floor((times + 0.01 / self._rate) / self._round_s)

    def _reading(self, number: float, samples: Samples) -> Reading | None:
        time, due = round(number * self._round_s, 6), self._rate * self._round_s
        if len(samples.times) < FEWEST_SAMPLES:
            return None  # the stragglers of a round that has been given, as uneven times leave
        if len(samples.times) < _LEAST_SHARE * due:
            return Reading(time, None)
        with np.errstate(all="ignore"):
            moves = samples.values - samples.values.mean(axis=0)
            squares = moves * moves
            variance = squares.mean(axis=0)
            plain = {
                RMS: np.sqrt(variance),
                PEAK: np.abs(moves).max(axis=0),
                KURTOSIS: np.where(variance > 0, (squares * squares).mean(axis=0) / variance**2, 0.0),
            }
            bands = self._bands(samples, due)
        table = [plain.get(each.name, bands[at]) for at, each in enumerate(self._features)]
        return Reading.of(time, np.array(table).T.ravel().tolist())

    def _bands(self, samples: Samples, due: float) -> Array:
        """From the longest stretch with no gap, since the splice at a gap would look like a knock."""
        steps = np.diff(samples.times)
        usual = max(1 / self._rate, float(np.quantile(steps, 0.9)))
        edges = np.r_[0, np.flatnonzero(steps > 1.6 * usual) + 1, len(samples.times)]
        longest = int(np.diff(edges).argmax())
        values = samples.values[edges[longest] : edges[longest + 1]]
        if len(values) < _LEAST_UNBROKEN_SHARE * due:
            return np.full((len(self._features), values.shape[1]), np.nan)
        return np.sqrt(_shares_in_bands(len(values), self._rate, self._features) @ spectrum(values))
