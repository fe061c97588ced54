"""The live page as it is first sent: the parts that the topology fixes. page.js fills in the rest."""

import json
import zlib

from launcher.views.drawing.markup import Content, Html, document, table, tag
from launcher.views.drawing.network_map import NetworkMap
from launcher.views.watching.conditions import State
from sensor_node.vocabulary.sentences import SCALE_NAMES
from topology.network import Topology


def live_page(topology: Topology) -> str:
    name, ids = topology.path.name, [str(node.id) for node in topology.nodes]
    network = NetworkMap(topology).draw(
        [tag("button.badge.waiting", tag("span.sign"), tag("span.name", " ", node)) for node in ids]
    )
    legend = tag(
        "p.legend",
        (tag("span", tag(f"span.badge.{state.key}", state.sign), state.word) for state in State),
        tag("span", tag("span.dashes"), "link down"),
    )
    chooser = tag("select", (tag("option", node) for node in ids), id="chosen", aria_label="Node to plot")
    plots = tag(
        "section",
        tag("h2", "Statistic against the threshold"),
        tag("div.plot", id="levels", role="img", aria_label="Recent statistics. The table has the latest."),
        tag("h2", "Readings at node ", chooser),
        tag("div.plot", id="readings", role="img", aria_label="Recent readings. The table has the latest."),
    )
    nodes = table(
        ("Node", "State", "Statistic / threshold", "Own y", "Reading", "Neighbours"),
        ((node, tag("span.badge"), [tag("span.gauge"), tag("span")], "", "", "") for node in ids),
    )
    words = {"states": {state.key: [state.sign, state.word] for state in State}, "scales": SCALE_NAMES}
    body = [
        tag("p", id="lost", role="alert", hidden=""),
        tag(
            "header.waiting",
            tag("h1", "Connecting", id="headline", aria_live="polite"),
            tag("p", name, tag("span", id="tally")),
        ),
        tag("noscript", tag("p", "This page needs JavaScript. Its data is at /status.json.")),
        tag(
            "main",
            tag(
                "div.columns",
                tag("div", _card("Network", network, legend), _card("Incidents", tag("ol", id="incidents"))),
                tag("div", plots, _card("Recent events", tag("ol", id="events"))),
            ),
            _card("Nodes", nodes),
            data_words=json.dumps(words),
            data_name=name,
            data_layout=layout_code(topology),
        ),
    ]
    scripts = [tag("script", src="page.js", defer=""), tag("script", src="plotly.js", **{"async": ""})]
    return document(name, "launcher.views.web", scripts, body)


def layout_code(topology: Topology) -> str:
    """Changes with the network, so that an open page knows when it must load again."""
    shape = [(node.id, node.position) for node in topology.nodes], topology.edges
    return f"{zlib.crc32(repr(shape).encode()):08x}"


def _card(heading: str, *content: Content) -> Html:
    return tag("section", tag("h2", heading), content)
