"""The means of products that a regression needs, from variables that have gaps."""

from collections.abc import Sequence

import numpy as np

from launcher.data.tables import Array
from launcher.learning.fitting.movements import correlations


def moments_of(quick: Array, floors: Array) -> tuple[Array, Array]:
    """Each variable's sd, and their correlations: from the complete rounds if most are, and else pair by pair."""
    complete = np.isfinite(quick).all(axis=1)
    if complete.mean() >= 0.5:
        used = quick[complete]
        sd = np.sqrt(np.einsum("ij,ij->j", used, used) / len(used))
        scaled = used / np.maximum(sd, 1e-300)
        correlation = scaled.T @ scaled / len(used)
        np.fill_diagonal(correlation, 1)
    else:
        sd = np.sqrt(np.nansum(quick * quick, axis=0) / np.maximum(np.isfinite(quick).sum(axis=0), 1))
        correlation = correlations(quick)
        np.fill_diagonal(correlation, 1)
        # Pairs from different rounds need not agree, and would then claim too exact a prediction.
        sizes, directions = np.linalg.eigh(correlation)
        correlation = (directions * np.maximum(sizes, max(-2 * sizes[0], 1e-3))) @ directions.T
    covariance = correlation * np.outer(sd, sd)
    # Twins, such as a value and its conversion to other units, must not predict each other better than rounding.
    covariance[np.diag_indices(len(sd))] += np.maximum(floors * floors, 1e-7 * sd * sd)
    sd = np.sqrt(np.diag(covariance))
    return sd, covariance / np.outer(sd, sd)


def solved(sd: Array, correlation: Array, guides: Sequence[bool]) -> tuple[Array, Array]:
    """Variables × channels of slopes with every input there, and each channel's sd about that prediction.

    The channels come first among the variables, and `guides` says which of them may predict the others.
    """
    channels = len(guides)
    slopes, left = np.zeros((len(sd), channels)), np.empty(channels)
    for channel in range(channels):
        used = [at for at in range(len(sd)) if at != channel and (at >= channels or guides[at])]
        slopes[used, channel] = np.linalg.solve(correlation[np.ix_(used, used)], correlation[used, channel])
        left[channel] = 1 - slopes[:, channel] @ correlation[:, channel]
    return slopes * sd[:channels] / sd[:, None], sd[:channels] * np.sqrt(left)


def stand_ins(variables: Array) -> Array | None:
    """A round that lacks a variable is passed over. If nearly all do, the variables' means stand in."""
    known = np.isfinite(variables)
    if known.all(axis=1).mean() > 0.1:
        return None
    means: Array = np.nansum(variables, axis=0) / np.maximum(known.sum(axis=0), 1)
    return means


def filled(variables: Array, means: Array | None) -> Array:
    return variables if means is None else np.where(np.isfinite(variables), variables, means)
