"""What the decision takes off z when messages are lost. With no loss it is 0, and the rule is the paper's."""

from collections.abc import Iterable

from sensor_node.core.link import Link


def allowance(links: Iterable[Link], excess: float, size: int) -> float:
    """`excess` is how far this node's s is above that of a quiet one, in a network of `size` nodes.

    A node that hears fewer neighbours averages less, and would false-alarm more. So the decision counts
    an unheard neighbour as quiet. It also leaves out what a repair has just added to z, since that has
    not been averaged yet.
    """
    unheard = repair = 0.0
    for link in links:
        if link.heard:
            repair += link.repair
        else:
            unheard += link.weight
    return min(unheard, 1 - 1 / size) * max(excess, 0.0) + max(repair, 0.0) if unheard or repair else 0.0
