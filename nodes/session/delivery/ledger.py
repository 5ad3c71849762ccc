"""Counts the datagrams of one stream: on time, late, and lost.

A gap says little about how many datagrams fell into it. So the sender reports them, and once a
report's deadline has passed, what has not come is lost. The count runs across a source's sessions,
because the worst losses end one.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ...monitoring.counts import DELAY_EDGES, HopCounts
from ..messages import LAST_POSITION, SenderReport
from ..transport.connection import Connection
from .hindsight import Hindsight
from .stream import Receipt

GRACE = 0.1
MAX_UNSETTLED = 1 << 17
MAX_ACCOUNTS = 4096

_Place = tuple[int, int]
"""A session's serial, and a position in that session. They compare in the order of sending."""


class _Expected(NamedTuple):
    due: float
    place: _Place
    sent: int


class Account:
    """All that one end has sent over one hop, in any session."""

    def __init__(self, counts: HopCounts) -> None:
        self.counts = counts
        self.unsettled: deque[tuple[_Place, int]] = deque()  # arrivals past the last sender report
        self.arrived = 0
        self._reports: deque[_Expected] = deque(maxlen=64)
        self._place, self.sent, self.lost = (0, 0), 0, 0
        self.serial = self._highest = self._offset = 0

    def expect(self, serial: int, report: SenderReport, due: float) -> None:
        if serial < self.serial:
            return  # the later session's sender reports cover it
        if serial > self.serial and not (self.serial and report.earlier):
            self._offset = self._highest - report.earlier  # one of the two ends has just begun
        total = self._offset + report.earlier + report.datagrams
        self.serial, self._highest = serial, max(self._highest, total)
        self._reports.append(_Expected(due, (serial, report.position), total))

    def settle(self, now: float = math.inf) -> None:
        """Apply the sender reports whose deadline has passed."""
        if not self._reports and not self.unsettled:
            return
        while self._reports and self._reports[0].due <= now:
            report = self._reports.popleft()
            self._place, self.sent = max(self._place, report.place), max(self.sent, report.sent)
        self.arrived += self.take_unsettled(lambda place: place < self._place)
        lost = max(0, self.sent - self.arrived)
        self.counts.lost += lost - self.lost
        self.lost = lost

    def take_unsettled(self, chosen: Callable[[_Place], bool]) -> int:
        """Take out the arrivals at these places, and return how many datagrams they were."""
        before = sum(count for _, count in self.unsettled)
        self.unsettled = deque((at, count) for at, count in self.unsettled if not chosen(at))
        return before - sum(count for _, count in self.unsettled)


class Ledger:
    """One session's part of an account."""

    def __init__(self, account: Account, serial: int, deadline: float) -> None:
        self.account, self._serial, self._deadline = account, serial, deadline
        self.delivered = 0
        self.hindsight: Hindsight | None = None
        self._last_due = -math.inf

    @property
    def is_superseded(self) -> bool:
        return self.account.serial > self._serial

    def record(self, receipts: list[Receipt], now: float) -> None:
        """Count these datagrams as passed on now."""
        account, counts = self.account, self.account.counts
        for receipt in receipts:
            count, delay = receipt.datagrams, max(0.0, now - receipt.ingress)
            self.delivered += count
            counts.delivered += count
            if delay > self._deadline:
                counts.late += count
            elif self.hindsight is not None:
                self.hindsight.note_in_time(count, delay, now)
            counts.delays[bisect_left(DELAY_EDGES, delay)] += count
            counts.delay_seconds += count * delay
            account.unsettled.append(((self._serial, receipt.position), count))
        while len(account.unsettled) > MAX_UNSETTLED:
            _, count = account.unsettled.popleft()
            account.arrived += count

    def expect(self, report: SenderReport, now: float) -> None:
        self._last_due = now + self._deadline + GRACE
        self.account.expect(self._serial, report, self._last_due)
        self._look_back()

    def close(self) -> None:
        """Shrink what is left of this session to one entry, as the account may outlive it."""
        account, serial = self.account, self._serial
        account.settle(self._last_due)
        self._look_back()
        own = account.take_unsettled(lambda place: (serial, 0) <= place < (serial + 1, 0))
        account.unsettled.append(((serial, LAST_POSITION - 1), own))

    def _look_back(self) -> None:
        if self.hindsight is not None:
            self.account.counts.late += self.hindsight.take_late()


class Accounts:
    """A node's, for each hop and source."""

    def __init__(self, living_sources: Callable[[], set[int]]) -> None:
        self._living_sources = living_sources
        self._accounts: dict[tuple[int, int], Account] = {}  # oldest first

    def open_ledger(self, connection: Connection) -> Ledger:
        """For what comes in over this connection."""
        hello, accounts = connection.hello, self._accounts
        key = (connection.hop.number, hello.source)
        account = accounts.pop(key) if key in accounts else Account(connection.counts)
        accounts[key] = account
        if len(accounts) > MAX_ACCOUNTS:
            living = self._living_sources()
            ended = ((hop, source) for hop, source in accounts if source not in living)
            del accounts[next(ended, next(iter(accounts)))]
        return Ledger(account, hello.serial, hello.terms.deadline_us / 1e6)

    def settle(self, now: float = math.inf) -> None:
        for account in self._accounts.values():
            account.settle(now)
