"""The demonstration: the bundled line of four, with a change that comes and goes."""

import logging
import tempfile
from pathlib import Path

from launcher.cluster.processes import RunOptions
from launcher.cluster.running import run_cluster
from topology.json_text import EXAMPLES, read_document, render
from topology.loading import load

log = logging.getLogger(__name__)

_PERIOD_S, _ROUNDS = 0.04, 210
_CHANGE_AT, _CHANGE_UNTIL = 50, 90


def run_demo(as_json: bool, web: str | None = None, report_to: Path | None = None) -> None:
    source = {"type": "synthetic", "change_at": _CHANGE_AT, "change_until": _CHANGE_UNTIL}
    document = read_document(EXAMPLES / "line.json") | {"period": _PERIOD_S, "source": source}
    log.info(
        "Four sensors in a line read noise. From round %d to round %d its mean is one standard deviation higher.",
        _CHANGE_AT,
        _CHANGE_UNTIL - 1,
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demo.json")
        path.write_text(render(document))
        run_cluster(load(path), RunOptions(rounds=_ROUNDS), as_json, web, report_to)
