"""Looks at a connection once a second, for harm that its mode cannot undo by itself."""

from collections import deque
from typing import NamedTuple

from ....channel.wire.packet import HEADER_SIZE, RECORD_HEADER, SEAL_SIZE
from ...path.scheduler import lag
from ..delivery.ledger import Ledger
from ..messages import PacketCounts
from ..terms import FixedTerms
from ..transport.connection import Connection
from ..warning import MAX_KBIT, Cause, Rates

WINDOW = 8
"""In looks."""
REPORT_LAG = 2
"""Looks by which the count of lost datagrams may trail that of erased packets."""
BARREN_LOOKS = 3
FEWEST_LOST, WORSE_BY = 10, 1.1
RECORD_FRAMING = HEADER_SIZE + SEAL_SIZE + RECORD_HEADER.size


class _Sent(NamedTuple):
    time: float
    wire_bytes: int
    bare_bytes: int


class _Received(NamedTuple):
    datagrams: int
    lost: int
    hops: tuple[PacketCounts, PacketCounts]


class Diagnosis:
    def __init__(self, connection: Connection, ledger: Ledger | None = None) -> None:
        """At an end, `ledger` counts what comes in."""
        self._connection, self._ledger = connection, ledger
        self._fixed = isinstance(connection.hello.terms, FixedTerms)
        self._sent = _Sent(connection.opened, 0, 0)
        self._barren_looks = self._arrived = self._lost = 0
        self._received: deque[_Received] = deque(maxlen=WINDOW + REPORT_LAG + 1)

    def look(self, now: float) -> None:
        connection = self._connection
        if self._ledger is not None and not self._ledger.is_superseded:
            self._look_at_arrivals(self._ledger, now)
            if connection.hop.machine.fault:
                connection.complain(Cause.END_NOT_READY, now, of_this_hop=False)
        if not connection.acknowledges:
            if not self._fixed:
                connection.complain(Cause.OLD_NEIGHBOUR, now)
            return
        self._look_at_width(now)
        # What the session before it lost is counted in this one's first seconds.
        settled = now > connection.opened + REPORT_LAG + connection.hello.terms.deadline_us / 1e6
        if self._fixed and self._ledger is not None and settled and not self._ledger.is_superseded:
            self._look_at_loss(self._ledger, now)

    def _look_at_arrivals(self, ledger: Ledger, now: float) -> None:
        """Whatever the cause, and until something does arrive."""
        account = ledger.account
        if (arrived := ledger.delivered) != self._arrived:
            self._arrived, self._barren_looks = arrived, 0
        elif account.lost > self._lost:
            self._barren_looks += 1
        self._lost = account.lost
        if self._barren_looks >= BARREN_LOOKS:
            self._connection.complain(Cause.NOTHING_ARRIVES, now, of_this_hop=False)

    def _look_at_width(self, now: float) -> None:
        connection, routes = self._connection, self._connection.routes
        paths = [path for path in routes.usable if lag(path, routes) < path.deadline]
        if self._fixed:
            needed = sum(path.sent_bytes for path in connection.paths)
        else:  # whether it was sent or shed
            needed = connection.bare_bytes + connection.offered * RECORD_FRAMING
        then, self._sent = self._sent, _Sent(now, needed, connection.bare_bytes)
        seconds, rate = now - then.time, sum(path.bottleneck.rate for path in paths)
        is_full = all(path.is_full_since(then.time, now) for path in paths)
        if not is_full or needed - then.wire_bytes <= rate * seconds:
            return
        if self._fixed and connection.bare_bytes - then.bare_bytes < rate * seconds:
            connection.complain(Cause.PARITY_FILLS_LINK, now)
        else:
            stream = (needed - then.wire_bytes) / seconds
            rates = Rates(*(min(MAX_KBIT, round(each / 125)) for each in (rate, stream)))
            connection.complain(Cause.NARROWER_THAN_STREAM, now, rates=rates)

    def _look_at_loss(self, ledger: Ledger, now: float) -> None:
        connection, account = self._connection, ledger.account
        hops = (connection.incoming, connection.news.hop_before)
        self._received.append(_Received(account.sent, account.lost, hops))
        looks = list(self._received)
        if len(looks) <= REPORT_LAG + 1:
            return
        first, last = looks[REPORT_LAG], looks[-1]
        bare = max(
            _bare_loss(looks[REPORT_LAG - lag], looks[-1 - lag]) for lag in range(REPORT_LAG + 1)
        )
        lost, datagrams = last.lost - first.lost, last.datagrams - first.datagrams
        if lost >= FEWEST_LOST and lost > WORSE_BY * bare * datagrams:
            connection.complain(Cause.WORSE_THAN_BARE, now, of_this_hop=False)


def _bare_loss(first: _Received, last: _Received) -> float:
    """The share of packets that would not have crossed both hops."""
    crossing = 1.0
    for then, now in zip(first.hops, last.hops, strict=True):
        received, erased = now.received - then.received, now.erased - then.erased
        if received > 0 and erased > 0:
            crossing *= received / (received + erased)
    return 1 - crossing
