"""How both commands log and end.

The status is 0 when done, 2 for bad input and 1 for any other failure. A signal that comes before there is a
result gives 128 plus its number, unless the command is one that runs until it is stopped.
"""

import logging
import os
import signal
import sys
import threading
from typing import Annotated, NoReturn

import typer

from sensor_node.protocol.sentences import printable
from topology.errors import Failure, InputError
from topology.spec.durations import seconds_in


class _Speaker(threading.local):
    node: object = None
    """Among several in a process, the node for which this thread is working. The log names it."""


speaker = _Speaker()


class _Plain(logging.Formatter):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix

    def format(self, record: logging.LogRecord) -> str:
        level = "warning: " if record.levelno == logging.WARNING else ""
        prefix = self._prefix or ("" if speaker.node is None else f"node {speaker.node}: ")
        return "\n".join(map(printable, f"{prefix}{level}{record.getMessage()}".split("\n")))


def log_to_stderr(prefix: str = "") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain(prefix))
    logging.raiseExceptions = False
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("topology", "sensor_node", "launcher"):
        logging.getLogger(package).setLevel(logging.INFO)


def new_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("sensor-node", version("sensor-node"))
        raise typer.Exit


VersionOption = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
]


def run_app(app: typer.Typer, runs_until_stopped: bool) -> None:
    log_to_stderr()
    stopped_by = signal.SIGINT.value

    def interrupt(number: int, frame: object) -> None:
        nonlocal stopped_by
        stopped_by = number
        raise KeyboardInterrupt

    def end_interrupted() -> NoReturn:
        sys.exit(0 if runs_until_stopped else 128 + stopped_by)

    for number in (signal.SIGINT, signal.SIGTERM):  # a script's background job starts with SIGINT ignored
        signal.signal(number, interrupt)
    command = typer.main.get_command(app)
    invoke = command.invoke

    # Typer gives its own exit status to an interrupt and a closed pipe, so they are caught before it sees them.
    def invoke_to_the_end(context: typer.Context) -> object:
        try:
            result = invoke(context)
            sys.stdout.flush()
            return result
        except KeyboardInterrupt:
            logging.getLogger(__name__).info("Interrupted.")
            end_interrupted()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            return None

    command.invoke = invoke_to_the_end  # type: ignore[assignment,method-assign]
    try:
        command()
    except KeyboardInterrupt:
        end_interrupted()
    except (InputError, Failure, OSError, MemoryError) as error:
        logging.getLogger(__name__).error("%s", str(error) or "there is not enough memory")
        sys.exit(2 if isinstance(error, InputError) else 1)


def seconds(text: str | float) -> float:
    """Reads an option that is a number of seconds, or a duration such as 10m."""
    try:
        if (number := seconds_in(str(text))) >= 0:
            return number
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    raise typer.BadParameter(f"{text} is not a length of time.")
