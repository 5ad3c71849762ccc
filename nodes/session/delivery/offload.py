"""Offloads one direction of a session to the fast path, for as long as nothing needs deciding.

Each time that Python runs, it first reads what the fast path has carried, and at last gives it new
orders. A dense stream is left alone until its first record could need anything: an acknowledgement,
a parity or a retransmission. A sparse one is reported after each packet, which has by then left.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeGuard, runtime_checkable

from ....channel.net.address import SocketAddress
from ....channel.net.machine import Outlet
from ....channel.wire.flow_cache import FastPath, FlowEntry
from ....channel.wire.packet import PARITY, RECORD, route_bytes
from ..transport.connection import Connection
from .stream import Receipt

DENSE, DENSE_WHEN_CALM = 12, 2
"""So many packets must be expected before the log is due, for the stream to be left alone. Where
there is trouble, decisions are better for coming with each packet."""

LAPSE_SECONDS = 1.0
"""An idle session is not worth its orders."""


class ReadInterval(NamedTuple):
    seconds: float
    """For so long the log may lie unread."""
    is_calm: bool


class Carried(NamedTuple):
    receipt: Receipt
    time: float


@runtime_checkable
class Offloadable(Protocol):
    """A sender, a forwarder or a receiver that can do without seeing each record at once."""

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval: ...

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        """Does what it would have done, had it carried those records itself."""


def can_offload(stage: object, *connections: Connection) -> TypeGuard[Offloadable]:
    """An older neighbour and the live page each need to hear of every record."""
    plain = all(each.acknowledges and each.journal is None for each in connections)
    return plain and isinstance(stage, Offloadable)


class FlowCache:
    """A node's. It is a cache: what is missing is punted, and then entered again."""

    def __init__(self) -> None:
        self.carry = FastPath()
        self.entries, self.unread = self.carry.entries, self.carry.unread
        self.carried = 0  # datagrams
        self.with_flows: set[FlowEntry] = set()
        """Those that know of any application."""

    def clear(self) -> None:
        for entry in self.with_flows:
            entry.flows.clear()
            entry.exits.clear()
        self.with_flows.clear()
        self.entries.clear()


class Offload:
    def __init__(
        self,
        stage: Offloadable,
        table: FlowCache,
        session: int,
        count: Callable[[Receipt, float], None],
        may_pass: Callable[[int, float], bool] = lambda position, now: True,
    ) -> None:
        self._stage, self._table, self._count = stage, table, count
        self._may_pass = may_pass
        self.entry = FlowEntry(session)
        self._keys: list[tuple[int, SocketAddress, bytes]] = []
        self._last_data, self._gap = -math.inf, 1.0  # the mean time between two packets

    def admit_application(self, port: int, sender: SocketAddress, flow: int, now: float) -> None:
        """Python has just taken its datagrams."""
        self.entry.flows[port, sender] = flow
        self._table.entries[port, sender] = self.entry
        self._table.with_flows.add(self.entry)
        self._note_data(1, now)

    def admit_neighbour(self, connection: Connection, now: float) -> None:
        """Likewise. Its earlier path or address loses the flow-cache entry."""
        assert connection.inlet is not None
        port, sender, number = (
            connection.inlet.path.port,
            connection.inlet.sender,
            connection.number,
        )
        for key in self._keys:
            self._table.entries.pop(key, None)
        self._keys = [(port, sender, route_bytes(kind, number)) for kind in (RECORD, PARITY)]
        self._table.entries.update(dict.fromkeys(self._keys, self.entry))
        self._note_data(1, now)

    def admit_exit(self, flow: int, outlet: Outlet) -> None:
        """Python has just delivered a datagram there."""
        self.entry.exits[flow] = outlet
        self._table.with_flows.add(self.entry)

    def catch_up(self) -> None:
        entry = self.entry
        if entry.came > -math.inf:
            for receipt, time in self._stage.read_log(entry, entry.quiet_until > -math.inf):
                self._count(receipt, time)
            if entry.records:
                self._table.carried += len(entry.records)
                self._note_data(len(entry.records), entry.came)
            entry.records.clear()
            entry.times.clear()
            entry.came = -math.inf

    def renew(self, now: float) -> float:
        """Returns when to catch up."""
        entry = self.entry
        if now > self._last_data + LAPSE_SECONDS:
            entry.until = entry.quiet_until = -math.inf
            return math.inf
        entry.until = math.inf
        patience, is_calm = self._stage.give_orders(entry, now)
        if not self._may_pass(entry.number, now):
            entry.until = -math.inf
        enough = DENSE_WHEN_CALM if is_calm else DENSE
        is_dense = max(enough * self._gap, now - self._last_data) < patience
        if is_dense and entry.until > now:
            entry.quiet_until = now + patience
            return entry.quiet_until
        entry.quiet_until = -math.inf
        return math.inf

    def _note_data(self, packets: int, now: float) -> None:
        self._gap += (min(1.0, (now - self._last_data) / packets) - self._gap) / 2
        self._last_data = now
