"""The method of Liu, Zhang and Xie (arXiv:1710.10378), in its three equations.

Each node v reads x, and L(x) is the log-likelihood ratio of that reading: after the change against before it.
W is symmetric, each of its rows adds up to 1, and W_vu is 0 unless u and v are neighbours.

    1. The local CUSUM       y_v ← max(y_v + L(x), 0)
    2. Average consensus     z_v ← Σ_u W_vu · s_u,  where s_u = z_u + (the change in y_u)
    3. The stopping rule     alarm as soon as some z_v ≥ b

The second equation keeps Σz = Σy, so every z follows the mean of all the y. That holds only if every message
arrives. So a node does not store z. It stores f_vu, all that has flowed to it from each neighbour u:

    s_v = y_v + Σ_u f_vu      f_vu ← f_vu + W_vu · (s_u − s_v)      z_v = y_v + Σ_u f_vu

Putting the middle step into the last gives z_v = s_v + Σ_u W_vu · (s_u − s_v), which is the second equation. With
no loss f_vu = −f_uv. After a loss the two ends see that they disagree, and `link.py` brings them together again.
"""

from collections.abc import Iterable


def local_cusum(y: float, log_likelihood_ratio: float) -> float:
    """The first equation."""
    y += log_likelihood_ratio
    return y if y > 0.0 else 0.0


def exchanged(flow: float, weight: float, theirs: float, ours: float) -> float:
    """The second equation, along one edge: the flow once the neighbour's s has been heard."""
    return flow + weight * (theirs - ours)


def with_flows(y: float, flows: Iterable[float]) -> float:
    """s before a round's exchange, and z after it."""
    return y + sum(flows)


def alarm_level(z: float, threshold: float) -> float:
    """The third equation. A node alarms when this reaches 1."""
    return z / threshold
