"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

from topology.errors import InputError

FileArgument = Annotated[
    str,
    Argument(metavar="FILE", help="A topology file, or a bundled one such as line.json.", show_default=False),
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
FromOption = Annotated[
    str | None, Option("--from", metavar="T", help="Leave out the rows before this date or time.")
]
UntilOption = Annotated[str | None, Option(metavar="T", help="Leave out the rows from this date or time on.")]
ThresholdOption = Annotated[float | None, Option(metavar="B", help="In place of the file's threshold for z.")]
ArlOption = Annotated[
    float | None, Option(metavar="N", help="The mean rounds between false alarms, such as 1e6.")
]
EveryOption = Annotated[
    str | None, Option(metavar="DURATION", help="The mean time between false alarms: 12h, 30d, 1y.")
]
SeedOption = Annotated[int, Option(min=0, metavar="S", help="The same seed gives the same result.")]


def columns(texts: list[str] | None) -> list[str | int]:
    """A --column or --time that is all digits is a column's number, and any other its name."""
    return [int(text) if text.isdecimal() and len(text) < 9 else text for text in texts or ()]


def conditions(texts: list[str] | None) -> dict[str, str] | None:
    """A source's `where`, from each --where KEY=VALUE."""
    where: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--where {text} should be KEY=VALUE, as in --where id=41.")
        if where.setdefault(key.strip(), value) != value:
            raise InputError(f"--where gives {key} two values, and no row can have both.")
    return where or None
