"""The states in which a node is shown. Each has a sign and a word, so none relies on colour."""

from enum import Enum


class State(Enum):
    """The most urgent first. The name, in lower case, is what programs see."""

    ALARM = "▲", "alarm", "bold red"
    DOWN = "✕", "down", "bold magenta"
    FAULT = "!", "sensor fault", "bold yellow"
    UNDELIVERED = "✉", "undelivered", "bold yellow"
    MUTED = "◌", "muted", "blue"
    WARMING_UP = "◔", "warming up", "cyan"
    ALERTED = "△", "alerted", "red"
    WAITING = "…", "waiting", "dim"
    STOPPED = "■", "stopped", "dim"
    QUIET = "●", "quiet", "green"

    def __init__(self, sign: str, word: str, terminal_style: str) -> None:
        self.sign, self.word, self.terminal_style = sign, word, terminal_style
        self.key = self.name.lower()
