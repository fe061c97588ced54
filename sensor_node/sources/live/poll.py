"""A small file that is read anew each round: a plain number, an IIO channel or a DS18B20."""

import glob
import re
import threading
import time
from pathlib import Path

from sensor_node.formats.lines import message_lines
from sensor_node.formats.rows import Damage, NoDataError
from sensor_node.sources.live.feed import Feed, Inbox
from topology.errors import InputError, listing
from topology.spec.sources import PollSource

MAX_POLL_BYTES = 1 << 16
_ONE_WIRE = re.compile(r"((?:[0-9a-f]{2} )*).*crc=\w\w (YES|NO)\s*(?:.*t=(-?\d{1,9}))?")
_IIO_RAW = re.compile(r"(in_[a-z]+)(.*)_raw")
_POWER_ON = 85_000


class PollFeed(Feed):
    """Reads once for each round, timed to finish just before the round takes it."""

    def __init__(self, spec: PollSource, folder: Path) -> None:
        self.name = str(folder / spec.path)
        self._spec, self._folder = spec, folder
        self._options = threading.Event()
        self._last_thousandths = 0

    def taken(self) -> None:
        self._options.set()

    def run(self, inbox: Inbox) -> None:
        while not inbox.closing.is_set():
            began = time.monotonic()
            self._options.clear()
            lines = self._sample()
            if len(lines) > 1:
                inbox.restart()
            inbox.put(lines)
            lead_s = 1.5 * (time.monotonic() - began) + inbox.period_s / 50
            if not inbox.closing.is_set():
                self._options.wait()
                self._options.clear()
                self._options.wait(0 if inbox.closing.is_set() else max(inbox.until_due_s() - lead_s, 0))

    def _path(self) -> Path:
        if "*" not in self._spec.path:
            return Path(self.name)
        found = sorted(glob.glob(self._spec.path, root_dir=self._folder))
        if len(found) > 1:
            raise InputError(f"{self.name} matches several files: {listing(found)}. Name one.")
        if not found:
            raise NoDataError(f"No file matches {self.name}.")
        return self._folder / found[0]

    def _sample(self) -> list[str]:
        path = self._path()
        try:
            with open(path, "rb") as file:
                data = file.read(MAX_POLL_BYTES + 1)
        except (FileNotFoundError, PermissionError, IsADirectoryError):
            raise
        except OSError as error:  # a DHT22's driver fails one read in several, as a matter of course
            return [Damage(f"the read failed: {error.strerror}")]
        if len(data) > MAX_POLL_BYTES:
            raise InputError(f"{path} has more than {MAX_POLL_BYTES:,} bytes, too many to poll. Follow it.")
        lines = [line for line in message_lines(data, self._spec.encoding) if line.strip()]
        if not lines:
            return [Damage("it was empty")]
        if "crc=" in lines[0][:64] and (probe := _ONE_WIRE.match(" ".join(lines)[:200])):
            return [self._celsius(probe)]
        if channel := _IIO_RAW.fullmatch(path.name):
            return [_iio_value(path, channel, lines[0])]
        return lines

    def _celsius(self, probe: re.Match[str]) -> str:
        # A shorted bus reads as all zeros, whose checksum is right.
        if probe[2] == "NO" or probe[3] is None or (probe[1] and not probe[1].strip("0 ")):
            return Damage("the probe's answer was garbled or blank. Check its wiring and pull-up resistor")
        thousandths = int(probe[3])
        if thousandths == _POWER_ON and abs(self._last_thousandths - _POWER_ON) > 2000:
            return Damage("the probe gave 85 °C, as it does just after losing power. Check its supply")
        self._last_thousandths = thousandths
        return f"{thousandths / 1000:.4f}"


def _iio_value(path: Path, channel: re.Match[str], raw: str) -> str:
    """(raw + offset) × scale, each being the channel's own or else shared by its type."""

    def attribute(name: str, default: float) -> float:
        shared = channel[1] + ("-" + channel[1][3:] if "-" in channel[2] else "")
        for stem in (channel[1] + channel[2], shared, channel[1]):
            if (file := path.with_name(f"{stem}_{name}")).exists():
                return float(file.read_text())
        return default

    try:
        return repr((float(raw) + attribute("offset", 0)) * attribute("scale", 1))
    except ValueError:
        return Damage("its value, offset or scale is not a number")
