"""What quiet recordings show of themselves: how long their scores are correlated, and whether they hold an event."""

import math

import numpy as np

from launcher.simulation.engine.recorded import RecordedFeed, RoundScores

_CORRELATION_TIMES = 10
_PIECES = 20


def block_rounds(recordings: RoundScores) -> int:
    """Ten correlation times of the most correlated score, and more for a long recording; a quarter of it at most."""
    rounds = recordings.rounds
    longest = 1.0
    for scores in (*recordings.gain.reshape(-1, rounds), *recordings.gain.sum(axis=1)):
        spectrum = np.abs(np.fft.rfft(scores - scores.mean(), 2 * rounds)) ** 2
        covariance = np.fft.irfft(spectrum)[: rounds // 4]
        if covariance[0] > 0:
            lags = int(np.flatnonzero(covariance <= 0).min(initial=len(covariance)))
            longest = max(longest, 2 * covariance[:lags].sum() / covariance[0] - 1)
    return math.ceil(
        min(max(_CORRELATION_TIMES * longest, rounds ** (1 / 3)), math.sqrt(rounds) * 4, rounds / 4)
    )


def likely_event(recordings: RoundScores) -> tuple[int, int] | None:
    """A node's index and a round, if its y goes far beyond what it does in the rest of its recording."""
    # The recording is cut into pieces, which the simulator runs side by side, each from y = 0.
    feed, edges = RecordedFeed(recordings, 1), np.linspace(0, recordings.rounds, _PIECES + 1).astype(np.intp)
    state = feed.start(np.random.default_rng(0), _PIECES, evidence=False)
    peaks = state["y"].T.copy()
    where = np.zeros(peaks.shape, np.intp)
    for step in range(np.diff(edges).max()):
        places = edges[:-1] + step
        feed.take_rounds(state, places.clip(max=recordings.rounds - 1))
        higher = (peaks < state["y"].T) & (places < edges[1:])[:, None]
        peaks, where = np.where(higher, state["y"].T, peaks), np.where(higher, places[:, None], where)
    usual = np.quantile(peaks, 0.25, axis=0)
    # Where the scores are positive on average, y rises all the time, and nothing in the recording is usual.
    usual[recordings.gain.mean(axis=2).max(axis=0) > 0] = 0
    excess = peaks / (4 * usual + 12 + math.log(len(usual)))
    piece_number, node = np.unravel_index(excess.argmax(), excess.shape)
    return (int(node), int(recordings.round_numbers[where[piece_number][node]])) if excess.max() > 1 else None
