"""Bytes to lines, whatever the encoding and the line ends."""

import codecs
import re

from topology.errors import InputError

MAX_LINE_CHARS = 1 << 20
TOO_LONG = "\0"
"""Stands for a line past the limit. No real line holds a NUL."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOK = "is a workbook or an archive. Save the sheet as CSV, and name that file"
_NOT_TEXT = {
    b"PK\x03\x04": _WORKBOOK,
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"<?xml": "is XML. Save it as CSV, and name that file",
    b"<!DOCTYPE": "is a web page, not a table. Save the data as CSV, and name that file",
    b"SQLite format": "is a database. Export the table as CSV, and name that file",
    b"PAR1": "is a Parquet file, which a node does not read. Save it as CSV, and name that file",
    b"%PDF": "is a PDF. Save the data as CSV, and name that file",
}
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26)])
_LINE_END = re.compile(r"\r*\n|\r")
_PADDING = re.compile("[\0\x1a]+")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_OPEN_CELL = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*" *(?:[,;\t|]|$)')
_MAX_CELL_LINES = 32


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits and separators are the same in every legacy code page, so a wrong guess can only misspell a name.
codecs.register_error("sensor-node-cp1252", _as_windows)


def refuse_binary(head: bytes, name: str) -> None:
    """Raise if a file that starts like this is not text."""
    for magic, complaint in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{name} {complaint}.")
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if controls > 2 + len(head) // 50 and _encoding_of(head, None) == "utf-8":
        raise InputError(f"{name} is not text. Export it as CSV, and name that file.")


def _encoding_of(head: bytes, declared: str | None) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if declared and not declared.lower().replace("-", "").startswith(("utf16", "utf32")):
        return declared
    even, odd = head[0:64:2], head[1:64:2]
    if len(head) >= 4 and 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if len(head) >= 4 and 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return codecs.lookup(declared).name.removesuffix("-le") + "-le" if declared else "utf-8"


class LineSplitter:
    """Takes bytes as they come, and gives each line once it is whole."""

    def __init__(self, encoding: str | None = None) -> None:
        self._declared = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._partial = ""
        self._after_return = False
        self._overlong = False

    def feed(self, data: bytes, final: bool = False) -> list[str]:
        """The lines that this completes. With `final`, the last one needs no line end."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 4 and not final and not (data.endswith(b"\n") and data.isascii()):
                return []
            encoding = _encoding_of(data, self._declared)
            errors = "sensor-node-cp1252" if encoding == "utf-8" else "replace"
            self._decoder, self._head = codecs.getincrementaldecoder(encoding)(errors), b""
        text = self._decoder.decode(data, final)
        if self._after_return and text:
            self._after_return = False
            text = text.removeprefix("\n")
        if "\r" in text:
            self._after_return = text.endswith("\r")
            text = _LINE_END.sub("\n", text) if "\r" * 64 not in text else text.replace("\r", "\n")
        if "\0" in text or "\x1a" in text:
            # A power cut leaves NULs between two half rows, which must not join into one number.
            text = _PADDING.sub(" ", text)
        text = self._partial + text.replace("\ufeff", "")
        lines = (_COLOUR.sub("", text) if "\x1b" in text else text).split("\n")
        self._partial = "" if final else lines.pop()
        if final and not lines[-1]:
            lines.pop()
        if self._overlong:
            if not lines:
                self._partial = ""
                return []
            self._overlong, lines = False, lines[1:]
        if len(text) > MAX_LINE_CHARS:
            lines = [line if len(line) <= MAX_LINE_CHARS else TOO_LONG for line in lines]
            if len(self._partial) > MAX_LINE_CHARS:
                self._partial, self._overlong = "", True
                lines.append(TOO_LONG)
        return lines


def message_lines(payload: bytes, encoding: str | None) -> list[str]:
    """The lines of a datagram or message, which is whole by itself. JSON may be spread over several."""
    lines = LineSplitter(encoding).feed(payload, final=True)
    if len(lines) > 1 and lines[0].strip() in ("{", "["):
        return [" ".join(lines)]
    return lines


class QuotedBreaks:
    """Joins the lines of a row that has a line break inside quotes. Empty lines keep the numbering."""

    def __init__(self) -> None:
        self._held: list[str] = []

    def feed(self, lines: list[str], final: bool = False) -> list[str]:
        """The same lines, joined. Those that follow an open quote wait until it closes, or plainly won't."""
        if not self._held and '"' not in "".join(lines):
            return lines
        lines, self._held = self._held + lines, []
        for at, line in enumerate(lines):
            if line.count('"') % 2 == 0 or line.lstrip()[0] in "{[#" or not _OPEN_CELL.search(line):
                continue
            end = _row_end(lines, at)
            if end == len(lines) and not final:
                self._held = lines[at:]
                return lines[:at]
            if at < end < len(lines):
                lines[at : end + 1] = [" ".join(lines[at : end + 1])] + [""] * (end - at)
        return lines


def _row_end(lines: list[str], start: int) -> int:
    """The line that closes the quote; `start` if it is a stray one; past the end if more are needed."""
    for at in range(start + 1, start + _MAX_CELL_LINES):
        if at == len(lines):
            return at
        if '"' in lines[at].replace('""', ""):
            if not _CLOSES_CELL.match(lines[at]):
                break
            if lines[at].count('"') % 2:
                return at
    return start
