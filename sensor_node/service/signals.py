"""Being told to stop or to reload."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

_GRACE_S = 3.0


class Signals:
    """SIGINT and SIGTERM stop the node, and SIGHUP has it read its file again.

    At first a stop is a KeyboardInterrupt, which ends any wait. A live node never waits for long, so
    it asks to be told between steps instead, through `stopping` and the readable `fd`.
    """

    def __init__(self) -> None:
        self.stopping = False
        self._reload = False
        self._interrupts = True
        self.fd, wake = os.pipe()
        os.set_blocking(self.fd, False)
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._note)

    def wait_for_round(self) -> None:
        """From now on a stop does not interrupt."""
        self._interrupts = False

    def take_reload(self) -> bool:
        """Whether a reload was asked for since the last call."""
        with contextlib.suppress(BlockingIOError):
            os.read(self.fd, 256)
        asked, self._reload = self._reload, False
        return asked

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGHUP:
            self._reload = True
            return
        self.stopping = True
        if self._interrupts:
            self._interrupts = False
            raise KeyboardInterrupt


@contextlib.contextmanager
def plain_interrupts() -> Iterator[None]:
    """A stop may come during an import. If a class is being made just then, Python 3.11 raises a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error.__cause__, KeyboardInterrupt):
            raise error.__cause__ from None
        raise


def stop_when_closed(fd: int) -> None:
    """End this process when the other end of a pipe closes, as it does however its owner dies."""

    def watch() -> None:
        os.read(fd, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
