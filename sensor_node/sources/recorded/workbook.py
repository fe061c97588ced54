"""A workbook's sheet, as lines of a table."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from io import BufferedReader
from itertools import islice
from typing import Any

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import matches, quoted
from topology.errors import InputError, require, suggestion

MAX_SHEETS_BYTES = 256 << 20
MAX_OTHER_BYTES = 16 << 20
"""The text, the styles and the rest, which the library holds whole."""
MAX_ROW_BYTES = 1 << 20
_MAX_ROWS = 1 << 20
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
    openpyxl = require("openpyxl", "excel", f"{name} is a workbook, which")
    try:
        _refuse_huge(zipfile.ZipFile(stream), name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for row in islice(_rows(_sheet(book.worksheets, options, name)), _MAX_ROWS):
                yield "\t".join(row)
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


def _sheet(sheets: list[Any], options: ParseOptions, name: str) -> Any:
    if title := getattr(options.spec, "sheet", None):
        titles = [sheet.title for sheet in sheets]
        if not (places := matches(title, titles)):
            raise InputError(f"{name} has no sheet {quoted(title)}. {suggestion(title, titles)}")
        return sheets[places[0]]
    heads = [(sheet, list(islice(_rows(sheet), 100))) for sheet in sheets[:100]]
    filled = [(sheet, head) for sheet, head in heads if any(re.search(r"\d", "".join(row)) for row in head)]
    named = [s for s, head in filled if any(all(matches(n, row) for n in options.names) for row in head)]
    if len(named) > 1:
        titles = [sheet.title for sheet in named]
        raise InputError(
            f'{name} has several sheets of data, so "sheet" must name one. {suggestion("", titles)}'
        )
    return named[0] if named else filled[0][0] if filled else sheets[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: Iterable[tuple[object, ...]] = sheet.iter_rows(values_only=True)
    width = 0
    for row in rows:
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
