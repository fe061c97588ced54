"""Opens the source that a spec names. Each kind is imported only when it is used."""

import logging
import math
import time
from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from sensor_node.formats.wanted import Wanted
from sensor_node.sources.recorded.files import read_file, read_pipe
from sensor_node.sources.recorded.order import in_time_order
from sensor_node.vocabulary.readings import LiveSource, Reading
from topology.errors import InputError
from topology.spec import sources as specs
from topology.spec.sources import SourceSpec, TextSource

if TYPE_CHECKING:
    from sensor_node.sources.arriving.feed import Feed

log = logging.getLogger(__name__)

FEEDS = {
    "file": ("arriving.follow", "FollowFeed"),
    "stdin": ("arriving.feed", "StdinFeed"),
    "command": ("devices.command_source", "CommandFeed"),
    "poll": ("devices.poll", "PollFeed"),
    "serial": ("devices.serial_port", "SerialFeed"),
    "mqtt": ("devices.mqtt_source", "MqttFeed"),
    "udp": ("devices.udp", "UdpFeed"),
}
_PATIENCE_S = 3.0


def replay(spec: SourceSpec, folder: Path, channels: int | None = None) -> Generator[Reading, None, None]:
    """Every row of a recording, in order. Relative paths start at `folder`."""
    refuse_endless(spec)
    readings = _recording(_checked(spec, channels), folder)
    assert readings is not None
    return readings


def refuse_endless(spec: SourceSpec) -> None:
    """Raise InputError if the source cannot be replayed. Nothing is opened."""
    if isinstance(spec, TextSource) and _recording(spec, Path()) is None:
        kind = "A followed file" if spec.type == "file" else f"A {spec.type} source"
        raise InputError(f'{kind} has no end, so it cannot be replayed. Use "mode": "live", or --mode live.')


def live(spec: SourceSpec, folder: Path, channels: int | None = None) -> LiveSource:
    """The source, started. One that is absent for now is no error: it reports a fault, and is retried."""
    # A live round holds what arrived in it, so the data's own clock must not cost it a reading.
    spec = _checked(spec, channels)
    wanted = Wanted.of(spec, timed=False)
    if isinstance(spec, specs.FileSource) and not spec.follow:
        from sensor_node.sources.arriving.paced import Paced

        return Paced(folder / spec.path, wanted)
    from sensor_node.sources.arriving.feed import Streamed

    return Streamed(_feed(spec, folder), wanted)


def preview(spec: SourceSpec, folder: Path) -> Generator[Reading, None, None]:
    """The readings of any source with their times: a recording to its end, and the rest as they come."""
    spec = _checked(spec, None)
    return _recording(spec, folder) or _as_they_come(spec, folder)


def _checked(spec: SourceSpec, channels: int | None) -> TextSource:
    if not isinstance(spec, TextSource):
        raise InputError("A synthetic source draws from a node's model, so only a node can read it.")
    if channels not in (None, spec.channels()):
        raise InputError(
            f"The model's readings have {channels} channel{'s' * (channels != 1)}, but the source gives "
            f'{spec.channels()}. Its "column" must list one column for each.'
        )
    return spec


def _recording(spec: TextSource, folder: Path) -> Generator[Reading, None, None] | None:
    match spec:
        case specs.FileSource(follow=False):
            readings = read_file(folder / spec.path, Wanted.of(spec))
            return in_time_order(readings, str(folder / spec.path)) if spec.time else readings
        case specs.StdinSource():
            return _read_stdin(spec)
        case specs.CommandSource():
            from sensor_node.sources.devices.command_source import read_command

            return read_command(spec, folder, Wanted.of(spec))
    return None


def _read_stdin(spec: TextSource) -> Generator[Reading, None, None]:
    with open(0, "rb", closefd=False) as stream:
        yield from read_pipe(stream, Wanted.of(spec), "Standard input")


def _feed(spec: TextSource, folder: Path) -> "Feed":
    module, name = FEEDS[spec.type]
    feed: Feed = getattr(import_module(f"sensor_node.sources.{module}"), name)(spec, folder)
    return feed


def _as_they_come(spec: TextSource, folder: Path) -> Generator[Reading, None, None]:
    from sensor_node.sources.arriving.feed import Streamed

    feed, worked, skipped, told = _feed(spec, folder), False, 0, None
    speak_at = time.monotonic() + _PATIENCE_S
    with closing(Streamed(feed, Wanted.of(spec))) as source:
        while True:
            time.sleep(0.5 if worked and spec.type == "poll" else 0.05)
            readings, dropped, lost, unreadable, hint = source.arrivals()
            yield from readings
            worked = worked or any(reading.values for reading in readings)
            skipped += len(readings)
            fault = lost or unreadable
            # Somebody is watching: a source that is wrong from the start is an error, not a fault.
            if fault and not worked and (lost or skipped >= 5):
                raise InputError(fault)
            if fault and fault != told and worked:
                log.warning("%s", fault)
            if not worked and time.monotonic() > speak_at:
                baud = " Is the baud rate right?" * (spec.type == "serial")
                log.warning("no reading yet. %s%s", hint or f"No line has come from {feed.name}.", baud)
                speak_at = math.inf
            if dropped:
                log.warning("%d lines came too fast, and were dropped.", dropped)
            told = fault
