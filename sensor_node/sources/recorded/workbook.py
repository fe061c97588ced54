"""A workbook's sheet, as lines of a table."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from fnmatch import fnmatchcase
from io import BufferedReader
from itertools import islice
from typing import Any

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import matches, quoted
from sensor_node.formats.values.stamps import stamp_of
from topology.errors import InputError, require, suggestion

MAX_SHEETS_BYTES = 256 << 20
MAX_OTHER_BYTES = 16 << 20
"""The text, the styles and the rest, which the library holds whole."""
MAX_ROW_BYTES = 1 << 20
_MAX_ROWS = 1 << 20
_CLOCK_HEADING = re.compile(
    r"(?:local |clock )?(?:time|clock|hour|(?:uhr)?zeit|heure|hora)\b.{0,12}", re.IGNORECASE
)
_DAY_ZERO = datetime(1899, 12, 31)
_ROW_END = re.compile(rb"</(?:\w+:)?row>")


def is_workbook(stream: BufferedReader) -> bool:
    """Whether this is an .xlsx file, whatever its name."""
    if not stream.seekable() or not stream.peek(4).startswith(b"PK\x03\x04"):
        return False
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(stream).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False
    finally:
        stream.seek(0)


def workbook_lines(stream: BufferedReader, options: ParseOptions, name: str) -> Iterator[str]:
    """The rows, with tabs between their cells."""
    with _opened(stream, name) as sheets:
        for sheet in _chosen(sheets, options, name):
            for row in islice(_rows(sheet), _MAX_ROWS):
                yield "\t".join(row)


def data_sheets(stream: BufferedReader, name: str) -> dict[str, bool]:
    """Each sheet's title, and whether it holds a table of readings."""
    with _opened(stream, name) as sheets:
        data = _with_data(sheets, ())
        return {sheet.title: sheet in data for sheet in sheets}


@contextmanager
def _opened(stream: BufferedReader, name: str) -> Iterator[list[Any]]:
    openpyxl = require("openpyxl", "excel", f"{name} is a workbook, which")
    try:
        _refuse_huge(zipfile.ZipFile(stream), name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book.worksheets
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever its parts raise
        raise InputError(
            f"{name} is a workbook that cannot be read: {error}. Save the sheet as CSV."
        ) from None


def _refuse_huge(archive: zipfile.ZipFile, name: str) -> None:
    """The sizes can be trusted, since no more than the stated size of a part is ever unpacked."""
    sheets = [part for part in archive.infolist() if part.filename.startswith("xl/worksheets/")]
    rest = [
        part for part in archive.infolist() if not part.filename.startswith(("xl/worksheets/", "xl/media/"))
    ]
    for parts, most, what in (
        (sheets, MAX_SHEETS_BYTES, "sheets"),
        (rest, MAX_OTHER_BYTES, "text and styles"),
    ):
        if sum(part.file_size for part in parts) > most:
            raise InputError(f"{name} unpacks to over {most >> 20} MB of {what}, the limit. Save it as CSV.")
    for part in sheets:
        with archive.open(part) as sheet:
            while len(data := sheet.read(MAX_ROW_BYTES)) == MAX_ROW_BYTES:
                if not _ROW_END.search(data):
                    raise InputError(f"{name} has a row of over 1 MB, the limit. Save the sheet as CSV.")


def _chosen(sheets: list[Any], options: ParseOptions, name: str) -> list[Any]:
    if title := getattr(options.spec, "sheet", None):
        titles = [sheet.title for sheet in sheets]
        if "*" in title:  # which no sheet's title can hold
            places = [at for at, each in enumerate(titles) if fnmatchcase(each, title)]
        else:
            places = matches(title, titles)[:1]
        if not places:
            raise InputError(f"{name} has no sheet {quoted(title)}. {suggestion(title, titles)}")
        data = _with_data(sheets, options.names) if len(places) > 1 else []
        return [sheets[at] for at in places if not data or sheets[at] in data]
    named = _with_data(sheets, options.names)
    if len(named) > 1:
        titles = [sheet.title for sheet in named]
        raise InputError(
            f'{name} has several sheets of data, so "sheet" must name one. {suggestion("", titles)}'
        )
    return (named or _with_data(sheets, ()) or sheets)[:1]


def _with_data(sheets: list[Any], names: Sequence[str]) -> list[Any]:
    """The sheets with numbers under these names. If some have a time in most rows, only those."""
    filled, timed = [], []
    for sheet in sheets[:1000]:
        head = list(islice(_rows(sheet), 100))
        rows = [row for row in head if re.search(r"\d", "".join(row))]
        if rows and any(all(matches(name, row) for name in names) for row in head):
            filled.append(sheet)
            if sum(any(map(stamp_of, row[:8])) for row in rows) > max(len(rows) / 2, 2):
                timed.append(sheet)
    return timed or filled


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: Iterable[tuple[object, ...]] = sheet.iter_rows(values_only=True)
    width, clock = 0, 0
    for row in map(list, rows):
        if not clock:
            clock = next(
                (at for at, c in enumerate(row) if isinstance(c, str) and _CLOCK_HEADING.fullmatch(c)), 0
            )
        elif clock < len(row) and isinstance(day := row[clock - 1], datetime):
            # Beside a date, a clock may be formatted as time elapsed, and then goes past 24:00.
            since = row[clock]
            if isinstance(since, datetime) and since.year == 1900:
                since -= _DAY_ZERO
            if isinstance(since, timedelta):
                row[clock - 1 : clock + 1] = (day + since).date(), (day + since).time()
        cells = ["" if cell is None else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        yield cells + [""] * (width - len(cells)) if cells else cells


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return " ".join(str(cell)[:1000].replace('"', "").split())
