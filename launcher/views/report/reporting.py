"""Gathers events, from files or from a running cluster, and writes their report."""

import logging
import os
from collections.abc import Hashable, Iterable, Sequence
from contextlib import closing
from pathlib import Path

from launcher.data.node_history import history_source, history_states
from launcher.data.recording import Recording, own_recording
from launcher.events.backtest_results import BacktestResults
from launcher.events.saved_events import EventFile
from launcher.views.report.report_data import ReportData
from launcher.views.report.report_page import report_page
from launcher.views.report.site_labels import SiteLabels
from launcher.views.report.traces import Traces
from launcher.wording import counted, nodes_text
from sensor_node.protocol.event_schema import identity
from sensor_node.protocol.events import Record
from sensor_node.storage.event_log import event_logs
from topology.atomic_write import replace_file
from topology.errors import InputError
from topology.network import Topology

log = logging.getLogger(__name__)


class Report:
    def __init__(
        self, topology: Topology, out: Path, inputs: Sequence[Path] = (), recording: Recording | None = None
    ) -> None:
        """Refuses at once an `out` that it could not write, or should not.

        The names of channels and the zone come from `recording`, or else from the topology's own sources.
        """
        if out.is_dir() or not out.parent.is_dir():
            problem = "it is a folder" if out.is_dir() else f"there is no folder {out.parent}"
            raise InputError(f"The report cannot be written to {out}: {problem}.")
        if not os.access(out if out.exists() else out.parent, os.W_OK):
            raise InputError(f"The report cannot be written to {out}: permission is denied.")
        if out.is_file() and any(path.exists() and out.samefile(path) for path in (topology.path, *inputs)):
            raise InputError(
                f"The report would overwrite {out}, which it is made from. Give it another name."
            )
        self.records: dict[Hashable, Record] = {}
        """Every event but `state`, once."""
        self.traces = Traces(topology)
        self.results = BacktestResults()
        self._topology, self._out, self._recording = topology, out, recording

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if record["event"] == "state":
                self.traces.add(record)
            else:
                self.records.setdefault((identity(record), record.get("kind")), record)

    def write(self, live: bool, notes: Sequence[str] = (), data: Path | None = None) -> None:
        topology, records = self._topology, list(self.records.values())
        recording = self._recording or own_recording(topology, data)
        headers = [recording.names(index) for index in range(len(topology.nodes))]
        site = SiteLabels(topology, headers, recording.zone, records, self.traces.readings)
        contents = ReportData(topology, records, self.traces, site, live)
        content = report_page(contents, self.traces, notes, self.results).encode(errors="replace")
        if self._out.exists() and not self._out.is_file():
            self._out.write_bytes(content)  # a pipe or a device
        else:
            replace_file(self._out, content)

    def close(self) -> None:
        self.traces.close()


def report_files(paths: Sequence[Path], topology: Topology, out: Path) -> None:
    logs = {path: event_logs(path) for path in paths if path.is_dir()}
    files = [EventFile(each) for path in paths for each in logs.get(path, [path])]
    with closing(Report(topology, out, [file.path for file in files])) as report:
        for file in files:
            report.add(file.read())
        if not any(file.events for file in files):
            raise InputError(
                f"There are no events in {', '.join(map(str, paths))}. "
                "Give a node's --state-dir, or save them with `sensor-launcher run FILE --json`, "
                "or `sensor-node --json`. The lines that they show on a terminal without --json cannot be read back."
            )
        records, traced = report.records.values(), set(report.traces.ends)
        for folder in logs:
            if logs[folder] and not any(history_source(folder, node) for node in topology.nodes):
                continue
            report.add(
                each for each in history_states(folder, topology, records) if str(each["node"]) not in traced
            )
        warnings = [f"{file.path} holds no events." for file in files if not file.events]
        warnings += [
            f"{file.path} has {counted(file.damaged, 'cut or damaged line')}, which the report leaves out."
            for file in files
            if file.damaged
        ]
        has_events = dict.fromkeys([*(str(record["node"]) for record in records), *report.traces.ends])
        known = {str(node.id) for node in topology.nodes}
        if strangers := [node for node in has_events if node not in known]:
            warnings.append(f"{topology.name} has no {nodes_text(strangers)}. Is it the file that they ran?")
        for warning in warnings:
            log.warning("%s", warning)
        read = [
            f"{file.path.name}: {counted(file.events, 'event')}, {counted(file.other_lines, 'other line')}."
            for file in files
        ]
        starts = [record["time"] is not None for record in records if record["event"] == "ready"]
        report.write(any(starts) if starts else topology.mode == "live", [*warnings, *read])
