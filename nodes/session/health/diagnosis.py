"""Looks at a connection once a second, for harm that its mode cannot undo by itself."""

from collections import deque
from typing import NamedTuple

from ..delivery.ledger import Ledger
from ..messages import PacketCounts
from ..terms import FixedTerms
from ..transport.connection import Connection
from ..warning import Cause

WINDOW = 8
"""In looks."""
REPORT_LAG = 2
"""Looks by which the count of lost datagrams may trail that of erased packets."""
BARREN_LOOKS = 3
FEWEST_LOST, WORSE_BY = 10, 1.1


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
        self._full_looks = self._barren_looks = self._arrived = self._lost = 0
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
        connection, paths = self._connection, self._connection.scheduler.usable
        bottlenecks = [path.bottleneck for path in paths]
        unyielding = sum(path.sent_bytes - path.repair_bytes for path in connection.paths)
        then, self._sent = self._sent, _Sent(now, unyielding, connection.bare_bytes)
        if now <= then.time:
            return
        carried = sum(bottleneck.capacity for bottleneck in bottlenecks) * (now - then.time)
        queued = all(
            p.bottleneck.queue > p.bottleneck.limit and p.last_ack > then.time for p in paths
        )
        full = queued and self._sent.wire_bytes - then.wire_bytes > carried
        self._full_looks = self._full_looks + 1 if full else 0
        for bottleneck in bottlenecks if full else ():
            bottleneck.test.asked_at = now
        # Only a path that carries the stream alone can be tested.
        if self._full_looks >= 2 and (len(paths) > 1 or bottlenecks[0].test.queue_is_real):
            would_fit = self._fixed and self._sent.bare_bytes - then.bare_bytes < carried
            cause = Cause.PARITY_FILLS_LINK if would_fit else Cause.NARROWER_THAN_STREAM
            connection.complain(cause, now)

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
