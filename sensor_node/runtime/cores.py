"""From a topology to one node's core: for a device, a backtest and the simulator alike."""

from sensor_node.core.settings import Settings
from topology.graph.scales import two_hop_gain
from topology.network import Topology


def settings_for(topology: Topology, index: int, live: bool) -> Settings:
    node, rule = topology.nodes[index], topology.detector.rule
    return Settings(
        id=node.id,
        neighbors=tuple((topology.nodes[u].id, weight) for u, weight in topology.neighbors[index].items()),
        rule=rule,
        live=live,
        period=topology.live_period if live else topology.period,
        size=len(topology.part_of(index)),
        reach=topology.reach(index),
        two_hop_gain=two_hop_gain(topology.neighbors, index) if rule == "multiscale" else 0.0,
        usual_gap_rounds=1 / topology.readings_per_round,
        stale_after_s=node.source.stale_after if node.source else None,
    )
