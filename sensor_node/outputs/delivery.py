"""Carries one outbox to one output, on a thread of its own: in order, and each event until it is taken.

An event that the receiver refuses is set aside. One on which it keeps failing looks the same as a broken
receiver, so a later event is tried. If that is taken and the first still fails, the first is set aside.
If the first is taken after all, the later one goes again, so that the last word is the right one.
"""

import json
import logging
import threading
import time
from collections import Counter

from sensor_node.outputs.base import Busy, Failed, Output, Refused, TurnedAway
from sensor_node.protocol.events import Record
from sensor_node.storage.outbox import Outbox, OutboxEntry
from topology.errors import cause_of

log = logging.getLogger(__name__)

RETRY_S = (0.25, 30.0)
_TIMES_LONGER_IF_TURNED_AWAY = 30


class DeliveryWorker:
    def __init__(self, label: str, output: Output, outbox: Outbox) -> None:
        self.label, self.output, self.outbox = label, output, outbox
        self.delivered = self.failures = self.refusals = 0
        self.failing_since: float | None = None
        self.trouble: str | None = None
        """Why the last attempt failed, while events wait because of it."""
        self._delay_s = RETRY_S[0]
        self._not_before = 0.0
        self._rest_s = self._rests_until = 0.0
        """The wait after being turned away, which a new event does not cut short."""
        self._ahead: OutboxEntry | None = None
        """An event that was taken out of turn."""
        self._closed = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._carry, name=label, daemon=True)

    def start(self) -> None:
        if not self._thread.ident:
            self._thread.start()

    def put(self, event: Record) -> OutboxEntry:
        entry = self.outbox.put(event)
        self._wake.set()
        return entry

    def hold(self, seconds: float) -> None:
        self._not_before = time.monotonic() + seconds

    def hurry(self, asked_to_wait_too: bool = False) -> None:
        """Forget the back-off, and try now."""
        self._delay_s, self.failing_since = RETRY_S[0], None
        self._rest_s = self._rests_until = 0.0
        if asked_to_wait_too:
            self._not_before = 0.0
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self.output.abort()

    def _carry(self) -> None:
        while not self._closed:
            self._wake.clear()
            self.outbox.secure()
            if (entry := self.outbox.first()) is None:
                self.trouble = None
                self._wake.wait()
            elif (asked_s := max(self._not_before, self._rests_until) - time.monotonic()) > 0:
                self.failing_since = self.failing_since or time.monotonic()
                self._wake.wait(asked_s)
            elif not self._advance(entry):
                delay_s, self._delay_s = self._delay_s, min(2 * self._delay_s, RETRY_S[1])
                # A new event cuts the wait short, but a stream of them must not become a stream of attempts.
                time.sleep(RETRY_S[0])
                self._wake.wait(delay_s - RETRY_S[0])

    def _advance(self, first: OutboxEntry) -> bool:
        """Try the oldest event. False if it is time to back off."""
        error = None if first is self._ahead else self._try(first)
        if self._closed and error:
            return False
        if error is None:
            first.delivered = True
            self.outbox.discard(first)
            self.delivered += 1
            self._ahead = None
        elif isinstance(error, Refused) or (
            isinstance(error, Failed) and self._ahead in self.outbox.waiting()
        ):
            self._set_aside(first, error)
        else:
            self._ahead = None
            self._complain(error)
            return isinstance(error, Failed) and first.failures >= error.tries and self._try_another()
        if self.trouble and not error:
            log.info("%s takes events again", self.output.name)
        self._delay_s, self.trouble, self.failing_since = RETRY_S[0], None, None
        return True

    def _try_another(self) -> bool:
        """The earliest of those that have failed least, and whose kind has."""
        waiting, by_kind = self.outbox.waiting(), Counter[str]()
        for entry in waiting:
            by_kind[entry.event["event"]] += entry.failures
        other = min(waiting[1:], key=lambda each: (each.failures, by_kind[each.event["event"]]), default=None)
        if other and not self._try(other):
            self._ahead = other
        return self._ahead is not None

    def _try(self, entry: OutboxEntry) -> Exception | None:
        try:
            self.output.send(entry.event)
        except Exception as error:  # libraries have errors of their own; none may end this thread
            self.failures += 1
            entry.failures += isinstance(error, Failed | Refused)
            if isinstance(error, Busy):
                self._not_before = time.monotonic() + error.wait_s
            if isinstance(error, TurnedAway):
                longest_s = _TIMES_LONGER_IF_TURNED_AWAY * RETRY_S[1]
                self._rest_s = min(max(2 * self._rest_s, error.wait_s, RETRY_S[0]), longest_s)
                self._rests_until = time.monotonic() + self._rest_s
            return error
        self._rest_s = self._rests_until = 0.0
        return None

    def _complain(self, error: Exception) -> None:
        self.failing_since = self.failing_since or time.monotonic()
        # What follows the colon is the receiver's own words, which may differ every time.
        before, self.trouble = self.trouble or "", cause_of(error)
        if before.partition(":")[0] != self.trouble.partition(":")[0]:
            when = f" in {error.wait_s:.0f} s" if isinstance(error, Busy) else ""
            log.warning(
                "%s did not take an event: %s. It will be retried%s.", self.output.name, self.trouble, when
            )

    def _set_aside(self, entry: OutboxEntry, error: Exception) -> None:
        self.refusals += 1
        event, cause = entry.event, cause_of(error)
        kept = self.outbox.set_aside(entry, cause)
        log.warning(
            "%s refused the %s of round %s: %s. It is set aside%s",
            *(self.output.name, event["event"], event["round"], cause),
            ": see --outbox and --resend."
            if kept
            else f", but no state folder keeps it: {json.dumps(event)}",
        )
