"""One live node with no neighbour, whose readings the test types."""

import urllib.request

from tests.support.networks import document, write

CHANGE, NORMAL = "9\n" * 3, "-9\n" * 3


def lone(folder, *outputs, **keys):
    source = {"type": "stdin", "stale_after": 600}
    return write(folder, document([], **{"period": 0.01, "source": source, "outputs": list(outputs)} | keys))


def kinds(events):
    return [event["event"] for event in events]


def metric(port, name):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
        lines = page.read().decode().splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"sensor_node_{name}{{"))
