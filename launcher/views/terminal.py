"""The network as a live table that fits the terminal."""

import contextlib
import io
import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from launcher.views.watching.board import Snapshot
from launcher.views.watching.conditions import State
from launcher.wording import counted
from sensor_node.vocabulary.sentences import SCALE_NAMES, printable
from topology.errors import listing

Entry = Mapping[str, Any]

REDRAW_S = 0.25
_BAR_CELLS = 10
_FEWEST_EVENTS, _MOST_EVENTS = 3, 8
_WIDE = 110
_EVENT_STYLES = {
    "alarm": "bold red",
    "reached": "red",
    "clear": "green",
    "sensor_fault": "yellow",
    "neighbor_down": "magenta",
}


def has_screen() -> bool:
    return sys.stdout.isatty() and not Console().is_dumb_terminal


@contextlib.contextmanager
def live_table(name: str) -> Iterator[Callable[[Snapshot], None]]:
    """Gives the function that redraws. Log lines appear above the table, and the last frame stays."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    console, stderr = Console(markup=False, highlight=False, emoji=False), sys.stderr
    with contextlib.ExitStack() as stack:
        live = stack.enter_context(Live(console=console, auto_refresh=False, redirect_stderr=stderr.isatty()))
        for handler in logging.getLogger().handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is stderr:
                handler.setStream(sys.stderr)
                stack.callback(handler.setStream, stderr)
        yield lambda snapshot: live.update(frame(name, snapshot, *console.size), refresh=True)


def frame(name: str, snapshot: Snapshot, width: int, height: int) -> RenderableType:
    nodes, events = snapshot["nodes"], snapshot["events"]
    room = height - 6  # two lines of heading, two column heads, a gap, and the cursor's line
    event_rows = max(_FEWEST_EVENTS, min(room - len(nodes), _MOST_EVENTS))
    shown, left_out = _fitting(nodes, max(room - event_rows, 2))
    parts: list[RenderableType] = [
        _heading(name, snapshot),
        _line(_tally(snapshot["states"])),
        _table(shown, width),
    ]
    if left_out:
        parts.append(
            _line(f"and {len(left_out):,} more:  ", _tally(Counter(node["state"] for node in left_out)))
        )
    parts += [Text(), Text("Recent events" if events else "No events yet", "bold" if events else "dim")]
    # The cursor gets an empty line, or the echo of Ctrl-C could wrap and put the last redraw out of step.
    return Group(*parts, *map(_event, events[-event_rows:]), Text())


def _fitting(nodes: list[Entry], rows: int) -> tuple[list[Entry], list[Entry]]:
    """If not all fit, each state that needs attention gets a turn before any gets a second row."""
    if len(nodes) <= rows:
        return nodes, []
    groups = [[node for node in nodes if node["state"] == state.key] for state in State]
    turns = [
        (state in (State.ALERTED, State.STOPPED, State.QUIET), turn, rank, node)
        for rank, (state, group) in enumerate(zip(State, groups, strict=True))
        for turn, node in enumerate(group)
    ]
    turns.sort(key=lambda each: each[:3])
    shown = sorted(turns[: rows - 1], key=lambda each: (each[2], each[1]))
    return [each[3] for each in shown], [each[3] for each in turns[rows - 1 :]]


def _heading(name: str, snapshot: Snapshot) -> Text:
    progress = "" if snapshot["round"] is None else f", round {max(snapshot['round'], 0):,}"
    size = f"  {counted(len(snapshot['nodes']), 'node')}{progress}"
    return _line(Text(printable(name), "bold"), size)


def _tally(counts: Mapping[str, int]) -> Text:
    present = (state for state in State if counts.get(state.key))
    return Text("  ").join(Text(f"{s.sign} {counts[s.key]:,} {s.word}", s.terminal_style) for s in present)


def _table(nodes: list[Entry], width: int) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold", expand=True)
    wide = width >= _WIDE
    table.add_column("node", no_wrap=True, max_width=16)
    table.add_column("state", no_wrap=True, width=15)
    table.add_column("statistic / threshold", no_wrap=True, width=_BAR_CELLS + 16)
    for heading in ("own y", "reading") if wide else ():
        table.add_column(heading, no_wrap=True, justify="right", width=9)
    table.add_column("neighbours", no_wrap=True, ratio=1)
    for node in nodes:
        state = State[node["state"].upper()]
        numbers = [_number(node["y"]), f"{node['reading'][0]:.5g}" if node["reading"] else ""]
        also_faulty = Text(
            " ! fault" * bool(state is State.ALARM and node["fault"]), State.FAULT.terminal_style
        )
        table.add_row(
            Text(str(node["id"])),
            Text(f"{state.sign} {state.word}", state.terminal_style) + also_faulty,
            _gauge(node, state),
            *(Text(number, "" if node["up"] else "dim") for number in numbers if wide),
            _remarks(node, state),
        )
    return table


def _gauge(node: Entry, state: State) -> Text:
    """A bar that is full at the threshold."""
    if node["statistic"] is None:
        return Text()
    filled = math.floor(_BAR_CELLS * max(0, min(node["statistic"] / node["threshold"], 1)))
    return Text.assemble(
        ("█" * filled, state.terminal_style),
        ("·" * (_BAR_CELLS - filled), "dim"),
        f" {_number(node['statistic']):>7} / {node['threshold']:.4g}",
        style="" if node["up"] else "dim",
    )


def _remarks(node: Entry, state: State) -> Text:
    if not node["up"]:
        return Text(
            node["reason"] or ("in alarm when it stopped" if node["alarm"] else ""), state.terminal_style
        )
    up, down = node["neighbors_up"], node["neighbors_down"]
    remarks = [Text(f"{len(up)} up")]
    if down:
        remarks.append(Text(f"✕ {listing(down, 4)} down", State.DOWN.terminal_style))
    if node["reason"]:
        remarks.append(Text(f"! {node['reason']}", State.FAULT.terminal_style))
    if node["alarm"] and node["scale"] != "network":
        remarks.append(Text(f"{SCALE_NAMES.get(node['scale'], node['scale'])} scale"))
    return Text("  ").join(remarks)


def _event(event: Entry) -> Text:
    words = Text(event["text"], _EVENT_STYLES.get(event["event"], ""))
    return _line(Text(event["when"], "dim"), f"  node {event['node']}  ", words)


def _line(*parts: str | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.2f}" if abs(value) < 1e3 else f"{value:.0f}" if abs(value) < 1e7 else f"{value:.0e}"
