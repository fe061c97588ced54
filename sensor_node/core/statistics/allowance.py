"""What the decision takes off z when messages are lost. With no loss it is 0, and the rule is the paper's."""

from collections.abc import Sequence

from sensor_node.core.link import Link


def allowance(links: Sequence[Link], excess: float, size: int, lone_share: float) -> float:
    """`excess` is how far this node's s is above that of a quiet one, in a network of `size` nodes.

    A node that hears fewer neighbours averages less, and would false-alarm more. So the decision counts
    an unheard neighbour as quiet. It also leaves out what a repair has just added to z, since that has
    not been averaged yet.

    Links that are too slow to average over may be all that a network has, for good. A node with no others
    keeps only `lone_share` of its excess, so that it alarms when its sensor passes a test of its own.
    """
    unheard = repair = stranded = 0.0
    for link in links:
        if link.heard:
            repair += link.repair
        else:
            unheard += link.weight
            if link.apart and link.up:
                stranded += link.weight
    if stranded:
        unheard = max(unheard, (1 - lone_share) * stranded / sum(link.weight for link in links))
    return min(unheard, 1 - 1 / size) * max(excess, 0.0) + max(repair, 0.0) if unheard or repair else 0.0
