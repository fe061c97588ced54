"""Carries one outbox to one output, on a thread of its own: in order, and each event until it is taken."""

import logging
import threading
import time

from sensor_node.outputs.base import Output
from sensor_node.storage.outbox import Outbox
from sensor_node.vocabulary.events import Record
from topology.errors import cause_of

log = logging.getLogger(__name__)

RETRY_S = (0.25, 30.0)


class Courier:
    def __init__(self, label: str, output: Output, outbox: Outbox) -> None:
        self.label, self.output, self.outbox = label, output, outbox
        self.delivered = self.failures = 0
        self.failing_since: float | None = None
        self._delay_s = RETRY_S[0]
        self._trouble: str | None = None
        self._closed = False
        self._wake = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._carry, name=self.label, daemon=True).start()

    def put(self, event: Record) -> None:
        self.outbox.put(event)
        self._wake.set()

    def hurry(self) -> None:
        """Forget the back-off, and try now."""
        self._delay_s, self.failing_since = RETRY_S[0], None
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self.output.abort()

    def _carry(self) -> None:
        while not self._closed:
            self._wake.clear()
            if (entry := self.outbox.first()) is None:
                self._wake.wait()
            elif self._try(entry.event):
                self.outbox.discard(entry)
            else:
                delay_s, self._delay_s = self._delay_s, min(2 * self._delay_s, RETRY_S[1])
                # A new event cuts the wait short, but a stream of them must not become a stream of attempts.
                time.sleep(RETRY_S[0])
                self._wake.wait(delay_s - RETRY_S[0])

    def _try(self, event: Record) -> bool:
        self.outbox.secure()
        try:
            self.output.send(event)
        except Exception as error:  # libraries have errors of their own; none may end this thread
            self.failures += 1
            self.failing_since = self.failing_since or time.monotonic()
            if cause_of(error) != self._trouble and not self._closed:
                self._trouble = cause_of(error)
                log.warning(
                    "%s did not take an event: %s. It will be retried.", self.output.name, self._trouble
                )
            return False
        if self._trouble:
            log.info("%s takes events again", self.output.name)
        self.delivered += 1
        self._delay_s, self._trouble, self.failing_since = RETRY_S[0], None, None
        return True
