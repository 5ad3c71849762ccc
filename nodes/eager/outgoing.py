"""Sends records on a hop, and chooses how to protect them there.

Resending costs nothing while the link is clean, so it is the first choice. Parity is sent where
the terms promise something, and on a link that has been losing in two cases: the round trip is too
long to resend, or the stream is so dense that parity is cheap and repairs much sooner. A copy is
then overtaken by hundreds of datagrams, and TCP inside a VPN would take that for a loss.
"""

import math
from collections import deque
from dataclasses import dataclass

from ...channel.wire.packet import AGED_RECORD, RECORD
from ..monitoring.conditions import Protection
from ..path.ack import Ack
from ..session.connection import Connection
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.trouble import Cause
from .allowance import Allowance
from .grouping import Grouper, GroupShape
from .overflow import OverflowTest
from .records import MAX_HELD_BYTES, RECORD_HEADER, Run, max_members, stamp, weight
from .requests import Responder
from .resender import Resender
from .tuning import Demand, fit_groups, parity_ratio

TUNING_INTERVAL = 0.1
RATE_SECONDS = 1.0

QUICK_SHARE, QUICK_MEMBERS, QUICK_SCATTER = 1 / 4, 5, 0.002
"""A stream is dense if so many members come within this share of a round trip."""


@dataclass(slots=True)
class _Sent:
    run: Run
    counter: int
    time: float


@dataclass(slots=True)
class _Held:
    since: float
    numbers: range
    weight: int


class Outgoing:
    """`send` only takes a note of the repair to come, so that the data is on the wire first."""

    def __init__(self, terms: EagerTerms, hop: int, connection: Connection) -> None:
        self._terms, self._connection = terms, connection
        self._deadline = terms.deadline_us / 1e6
        self._allowance = Allowance(connection, terms.max_overhead)
        self._grouper = Grouper(self._allowance, self._on_parity_withheld)
        self._overflow = OverflowTest(connection.path)
        parts = (terms, connection, self._allowance, self._grouper)
        acknowledged = connection.acknowledger is not None
        self._copier = Resender(*parts, self._overflow) if acknowledged else Responder(*parts)
        self._promised: GroupShape | None = None
        self._window = terms.last_moment_us / 1e6  # the greatest age at which a parity leaves
        if terms.promised or not acknowledged:
            spacing = terms.spacing_us(hop) / 1e6
            self._promised = GroupShape(spacing, terms.scatter, max_members(terms))
            self._window = terms.due_us(hop) / 1e6
        self._tuned: GroupShape | None = None
        self._patience = math.inf  # how long a tuned group may stay open
        self._noted: list[_Sent] = []
        self._held: deque[_Held] = deque()
        self._held_bytes = 0
        self._rate, self._records = 0.0, 0  # records a second, and those since the last tuning
        self._tuned_at = connection.opened
        self._tune(connection.opened)

    def has_room(self, now: float) -> bool:
        if self._held_bytes > MAX_HELD_BYTES:
            self._forget(now)
        return self._held_bytes <= MAX_HELD_BYTES

    def send(self, runs: list[Run], now: float, clock: float | None = None) -> None:
        """With `clock`, they are aged: they leave later than their birth says."""
        kind, bodies = RECORD, [record for run in runs for record in run.records]
        if clock is not None:
            prefix = stamp(clock).to_bytes(4)
            kind, bodies = AGED_RECORD, [prefix + record for record in bodies]
        counter = self._connection.send(kind, bodies, now)
        for run in runs:
            self._noted.append(_Sent(run, counter, now))
            counter += len(run.records)

    def take_feedback(self, message: Ack | Request, now: float, clock: float) -> None:
        copier = self._copier
        if isinstance(message, Ack) and isinstance(copier, Resender):
            self._protect_noted(now)
            if message.gaps and self._tuned is None and not copier.is_in_time:
                self._tune(now)
            copier.take_ack(message, now, clock)
        elif isinstance(message, Request) and isinstance(copier, Responder):
            copier.answer(message, now, clock)

    def wake(self) -> float:
        if self._noted:
            return self._noted[0].time
        copier = self._copier
        return min(
            self._grouper.wake(), copier.wake() if isinstance(copier, Resender) else math.inf
        )

    def tick(self, now: float, clock: float) -> None:
        """`clock` is what the source's clock reads at `now`."""
        self._protect_noted(now)
        if now >= self._tuned_at + TUNING_INTERVAL:
            self._tune(now)
        if isinstance(self._copier, Resender):  # a copy is worth more than a parity
            self._copier.tick(now, clock)
        self._grouper.tick(now, clock)

    def _protect_noted(self, now: float) -> None:
        if self._noted:
            for sent in self._noted:
                self._protect(sent.run, sent.counter, sent.time)
            self._noted.clear()
            self._forget(now)

    def _protect(self, run: Run, counter: int, now: float) -> None:
        count = len(run.records)
        if self._held_bytes > 2 * MAX_HELD_BYTES:  # a relay cannot refuse what it has passed on
            self._connection.drops["unprotected"] += count
            return
        self._held.append(_Held(now, run.numbers, weight(run.records)))
        self._held_bytes += self._held[-1].weight
        self._records += count
        if self._allowance.savings is not None:
            self._allowance.savings.earn(count * (len(run.records[0]) - RECORD_HEADER.size), now)
        if shape := self._shape_for(now - run.birth):
            patience = self._patience if shape is self._tuned else math.inf
            due = max(min(run.birth + self._window, now + patience), now + shape.spacing)
            self._grouper.add(run.first, run.records, shape, due, now)
        if isinstance(self._copier, Resender):
            self._copier.keep(run, counter, now)
        else:
            self._copier.keep(run, now)

    def _shape_for(self, age: float) -> GroupShape | None:
        tuned, promised = self._tuned, self._promised
        if self._overflow.holding_back:
            return None
        # An old record would close its group early. A copy of its own costs no more.
        if tuned is not None and age + max(tuned.spacing, self._window / 2) <= self._window:
            return tuned
        # Jitter may have taken its allowance already. Any later, a parity would come too late.
        return promised if promised and age + promised.spacing <= self._deadline else None

    def _tune(self, now: float) -> None:
        terms, connection, copier = self._terms, self._connection, self._copier
        if (elapsed := now - self._tuned_at) > 0:
            span = min(RATE_SECONDS, now - connection.opened)
            self._rate += (self._records / elapsed - self._rate) * min(1.0, elapsed / span)
            self._records, self._tuned_at = 0, now
        resending = terms.resend
        if isinstance(copier, Resender):
            resending = copier.is_in_time
            self._overflow.review(now)
            self._tuned, self._patience = self._fit_parity(resending, now)
        if self._overflow.holding_back and terms.promised:
            connection.complain(Cause.NARROWER_THAN_PROMISE, now)
        shape = self._shape_for(0.0)
        connection.protection = Protection(
            resending,
            parity_ratio(shape, min(self._window, self._patience), self._rate) if shape else 0.0,
            self._overflow.holding_back or self._allowance.is_yielding(now),
        )

    def _fit_parity(self, resending: bool, now: float) -> tuple[GroupShape | None, float]:
        """The groups that the path calls for, if any, and how long one may stay open."""
        path, cap = self._connection.path, self._terms.max_overhead
        if path.losses.is_clean(now):
            return None, math.inf
        demand = Demand(
            self._window, self._rate, self._terms.jitter_us / 1e6, cap, path.losses.has_outages
        )
        if not resending:
            # The parities of a lump queue as it did, and perhaps behind the next.
            window = max(self._window / 2, self._window - 2 * path.bottleneck.queue)
            fitted = fit_groups(path.losses, demand._replace(window=window))
            return _stronger(fitted, self._promised), window
        quick = QUICK_SHARE * (path.round_trip.recent - path.bottleneck.queue)
        dense = self._rate * quick >= QUICK_MEMBERS and path.losses.scattered_share >= QUICK_SCATTER
        if dense and self._promised is None and cap is None:
            return fit_groups(
                path.losses, demand._replace(window=quick, against_outages=False)
            ), quick
        return None, math.inf

    def _on_parity_withheld(self, now: float) -> None:
        if self._terms.promised:
            capped = self._allowance.capped
            cause = Cause.CAP_BELOW_PROMISE if capped else Cause.NARROWER_THAN_PROMISE
            self._connection.complain(cause, now)

    def _forget(self, now: float) -> None:
        held, bundles = self._held, self._grouper.bundles
        while held and held[0].since < now - self._deadline:
            oldest = held.popleft()
            self._held_bytes -= oldest.weight
            if isinstance(self._copier, Responder):
                self._copier.forget(oldest.numbers)
            for number in oldest.numbers if bundles else ():
                bundles.pop(number, None)


def _stronger(fitted: GroupShape, promised: GroupShape | None) -> GroupShape:
    """A shape that does all that either would."""
    if promised is None:
        return fitted
    return GroupShape(
        max(fitted.spacing, promised.spacing),
        max(fitted.parities, promised.parities),
        min(fitted.max_members, promised.max_members),
    )
