"""The topology file as text: finding it, reading its JSON, and changing some of its keys."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from topology.atomic_write import replace_file
from topology.errors import InputError, listing
from topology.spec.base import refuse_nesting

EXAMPLES = Path(__file__).parent / "examples"
MAX_FILE_BYTES = 64 * 2**20
MAX_NESTING = 32
_LINE_WIDTH = 110


def locate(name: str | Path) -> Path:
    """The file that `name` means: itself, or else the bundled example of that name."""
    path = Path(name)
    if path.exists():
        return path
    if str(name) != path.name:
        raise InputError(f"{name}: there is no such file.")
    if (EXAMPLES / path).is_file():
        return EXAMPLES / path
    bundled = listing(sorted(example.name for example in EXAMPLES.glob("*.json")))
    raise InputError(f"{name}: there is no such file. The bundled examples are {bundled}.")


def read_document(path: Path) -> dict[str, Any]:
    """The file's JSON object."""
    text, _ = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
        refuse_nesting(document, MAX_NESTING)
    except json.JSONDecodeError as error:
        raise InputError(_broken_json(error)) from None
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_NESTING} deep.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number with thousands of digits.") from None
    if not isinstance(document, dict):
        raise InputError('it should be one JSON object, such as {"nodes": [...], "edges": [...]}.')
    return document


def render(document: Mapping[str, Any]) -> str:
    """A new file's text, with one node a line."""
    members = ",\n".join(f"  {json.dumps(key)}: {_spelt(value, 1)}" for key, value in document.items())
    return "{\n" + members + "\n}\n"


def rewrite(path: Path, changes: Mapping[str, Any]) -> None:
    """Give top-level keys new values, atomically. Every other byte of the file stays as it was."""
    text, encoding = read_text(path)
    newline = "\r\n" if "\r\n" in text else "\n"
    for key, value in changes.items():
        spelt = _spelt(value, 1)
        spans = dict(_value_spans(text))
        start, end = spans.get(key) or (max(end for _, end in spans.values()),) * 2
        if key not in spans:
            spelt = f",\n  {json.dumps(key)}: {spelt}"
        text = text[:start] + spelt.replace("\n", newline) + text[end:]
    try:
        replace_file(path, text.encode(encoding, "backslashreplace"))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. It is unchanged.") from None


def read_text(path: Path) -> tuple[str, str]:
    """A small file's text and encoding, however an editor has saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
    encoding = json.detect_encoding(content)
    for guess in (encoding, "cp1252") if encoding == "utf-8" else (encoding,):  # Notepad calls it ANSI
        with suppress(UnicodeDecodeError):
            return content.decode(guess), guess
    raise InputError("it is not text. Save it as UTF-8.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members and key != "comment":
            raise InputError(f"the key {json.dumps(key)} appears twice in one object.")
        members[key] = value
    return members


def _broken_json(error: json.JSONDecodeError) -> str:
    if not error.doc.strip():
        return "it is empty."
    rest, before = error.doc[error.pos :].lstrip(), error.doc[: error.pos].rstrip()
    hint = ""
    if before.endswith(",") and rest.startswith(("]", "}")):
        hint = " Remove the comma before it."
    elif rest.startswith(("//", "/*", "#")):
        hint = ' JSON has no comments: use a "comment" key.'
    elif rest.startswith(("'", "“", "”", "‘")):
        hint = ' Use straight double quotes: ".'
    elif "escape" in error.msg:
        hint = " In a path, write / or \\\\ for each backslash."
        if not before.isascii():  # some East Asian code pages use that byte within a letter
            hint += " If there is none, save the file as UTF-8."
    return f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}.{hint}"


def _value_spans(text: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """Each top-level key, and where its value starts and ends."""
    decode, gap = json.JSONDecoder().raw_decode, re.compile(r"[\s,:]*")

    def after_gap(position: int) -> int:
        return match.end() if (match := gap.match(text, position)) else position

    end = text.index("{") + 1
    while text[start := after_gap(end)] != "}":
        key, end = decode(text, start)
        start = after_gap(end)
        _, end = decode(text, start)
        yield key, (start, end)


def _spelt(value: object, depth: int) -> str:
    """JSON on one line where that fits, else with a member a line."""
    flat = json.dumps(value, ensure_ascii=False)
    if len(flat) <= _LINE_WIDTH - 16 or (depth > 1 and len(flat) <= 2 * _LINE_WIDTH):
        return flat
    if isinstance(value, dict):
        members = [f"{json.dumps(key)}: {_spelt(inner, depth + 1)}" for key, inner in value.items()]
    elif isinstance(value, list):
        members = [_spelt(inner, depth + 1) for inner in value]
    else:
        return flat
    indent = "\n" + "  " * depth
    return flat[0] + ",".join(f"{indent}  {member}" for member in members) + indent + flat[-1]
