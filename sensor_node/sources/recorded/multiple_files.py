"""A file, or all those that a `*` matches, as one recording."""

import logging
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from sensor_node.formats.parse_options import Found, ParseOptions
from sensor_node.formats.rows import NoDataError, NoValueError
from sensor_node.protocol.readings import Reading
from sensor_node.protocol.sentences import is_date
from sensor_node.sources.recorded.files import files_named, read_file
from sensor_node.sources.recorded.order import oldest_first, with_times_repaired
from sensor_node.sources.recorded.shared_file import Batches
from topology.errors import InputError

log = logging.getLogger(__name__)

Readings = Generator[Reading, None, None]


def read_files(folder: Path, path: str, options: ParseOptions, shared: Batches | None = None) -> Readings:
    """The rows in time order, if there are times. Nothing is opened until the first is asked for."""
    name = str(folder / path)
    rows = _all(folder, path, options) if "*" in path and not shared else _one(folder / path, options, shared)
    return with_times_repaired(rows, name) if options.times else rows


def _one(path: Path, options: ParseOptions, shared: Batches | None = None) -> Readings:
    rows = read_file(path, options, shared)
    return oldest_first(rows, str(path), options.found) if options.times else rows


def _all(folder: Path, path: str, options: ParseOptions) -> Readings:
    paths = files_named(folder, path)
    if not paths:
        raise NoDataError(f"No file matches {folder / path}.")
    empty: list[InputError] = []
    last: Reading | None = None
    for each in _in_time_order(paths, options) if options.times else paths:
        try:
            with closing(_one(each, options)) as rows:
                for row in _after(last, rows, each, options.found):
                    yield (last := row)
        except (NoDataError, NoValueError) as error:
            empty.append(error)
            if len(empty) == len(paths):
                raise empty[0] from None
            if options.found.first_mention("empty file"):
                log.warning("%s Such files are passed over.", error)


def _in_time_order(paths: list[Path], options: ParseOptions) -> list[Path]:
    lookahead = replace(options, found=Found(quiet=True))
    starts: dict[Path, float] = {}
    # One day's dates may not tell the day from the month. Another file's do, and then it is tried again.
    for path in chain(paths, paths):
        if path not in starts:
            with suppress(InputError), closing(read_file(path, lookahead)) as rows:
                starts[path] = next((time for time, _ in rows if time is not None and is_date(time)), 0)
    options.found.date_order = lookahead.found.date_order
    return sorted(paths, key=lambda path: starts.get(path, 0))


def _after(last: Reading | None, rows: Readings, path: Path, found: Found) -> Readings:
    """Without the first rows, if the file before had that stretch too."""
    until = last.time if last and last.time and is_date(last.time) else None
    overlaps = False
    for row in rows:
        time = row.time
        if until is None or time is None or not is_date(time) or time > until:
            yield row
            break
        overlaps = overlaps or time < until or row == last
        if not overlaps:
            yield row
            break
        if found.first_mention("overlap"):
            log.warning(
                "%s starts before the file before it ends, and such rows are passed over. "
                "If the files are from different sensors, give each node its own.",
                path,
            )
    yield from rows
