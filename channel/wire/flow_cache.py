"""The fast path: it carries the packets that need no decision. `_flow_cache.c` is its twin.

As in a router, the first packet of a stream is punted to Python, which makes a flow-cache entry for
those that follow. Only the very next packet matches it, holding the very next record, whole. All
else is punted: a gap, a repeat, a forgery, a retransmission, a new flow. What it carries is logged,
and Python reads the log before it does anything else.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ... import _speedups
from .packet import HEADER_SIZE, PARITY, RECORD, RECORD_HEADER, ROUTE_SIZE, packet_number_of, stamp
from .seal import Opener, Sealer

MOST_LOGGED = 4096
_LAST_NUMBER = (1 << 32) - 1

Address = tuple[Any, ...]
Inlet = tuple[int, Address]
Outlet = tuple[int, Address | None]
"""A port, and the address to send to from there."""
Sending = tuple[int, Address | None, list[bytes]]


@dataclass(slots=True, eq=False)
class PureFlowEntry:
    """Python's orders for one direction of a session."""

    session: int
    until: float = -math.inf
    """From then on, everything is punted."""
    quiet_until: float = -math.inf
    """From then on, Python is woken after each packet."""
    number: int = 0
    """Of the next record."""
    largest: int = 0

    # Records come from a neighbour, or else are made of applications' datagrams.
    opener: Opener | None = None
    expected: int = 0
    """The opener's. If that has moved on without the flow-cache entry, these orders are stale."""
    skips_parity: bool = False
    flows: dict[Inlet, int] = field(default_factory=dict)
    origin: float = 0.0
    """When the clock that stamps a record's ingress time read 0."""

    # They go to a neighbour, or else their datagrams go to applications.
    sealer: Sealer | None = None
    packet_number: int = 0
    """The sealer's, likewise."""
    outlet: Outlet = (0, None)
    exits: dict[int, Outlet] = field(default_factory=dict)
    """By flow."""

    # The log.
    records: list[bytes] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    came: float = -math.inf
    """When it last took a packet, if the log is unread."""


class PureFastPath:
    def __init__(self) -> None:
        self.entries: dict[Hashable, PureFlowEntry] = {}
        """By port and sender, and for a neighbour also by its packets' first `ROUTE_SIZE` bytes."""
        self.unread: list[PureFlowEntry] = []

    def __call__(
        self, port: int, packets: list[bytes], sender: Address, now: float, outbox: list[Sending], /
    ) -> bool:
        """Takes what it can from the front of `packets`. Returns whether to wake Python."""
        urgent, taken, find = False, 0, self.entries.get
        for packet in packets:
            entry = find((port, sender)) or find((port, sender, packet[:ROUTE_SIZE]))
            if entry is None or not _is_open(entry, now):
                break
            if not _carry(entry, packet, (port, sender), now, outbox):
                break
            if entry.came == -math.inf:
                self.unread.append(entry)
            entry.came, taken = now, taken + 1
            urgent |= now >= entry.quiet_until
        del packets[:taken]
        return urgent


def _is_open(entry: PureFlowEntry, now: float) -> bool:
    opener, sealer = entry.opener, entry.sealer
    return (
        now < entry.until
        and len(entry.records) < MOST_LOGGED
        and entry.number <= _LAST_NUMBER
        and (opener is None or opener.packet_number == entry.expected)
        and (sealer is None or sealer.last > sealer.packet_number == entry.packet_number)
    )


def _carry(
    entry: PureFlowEntry, packet: bytes, inlet: Inlet, now: float, outbox: list[Sending]
) -> bool:
    if (opener := entry.opener) is None:
        if len(packet) > entry.largest:
            return False
        header = entry.number, stamp(now - entry.origin), entry.flows[inlet], len(packet)
        return _pass_on(entry, RECORD_HEADER.pack(*header, 0, 1) + packet, now, outbox)
    if len(packet) < HEADER_SIZE or packet_number_of(packet) != entry.expected:
        return False
    is_needless = packet[3] == PARITY and entry.skips_parity
    if not (packet[3] == RECORD or is_needless) or not (opened := opener.cipher.open([packet], 0)):
        return False
    if is_needless or (_is_plain(entry, *opened) and _pass_on(entry, opened[0], now, outbox)):
        opener.packet_number = entry.expected = entry.expected + 1
        return True
    return False


def _is_plain(entry: PureFlowEntry, record: bytes) -> bool:
    if not 0 <= (size := len(record) - RECORD_HEADER.size) <= entry.largest:
        return False
    number, _, _, *shape = RECORD_HEADER.unpack_from(record)
    return [number, *shape] == [entry.number, size, 0, 1]


def _pass_on(entry: PureFlowEntry, record: bytes, now: float, outbox: list[Sending]) -> bool:
    if (sealer := entry.sealer) is not None:
        outlet, (packet,) = entry.outlet, sealer.seal(RECORD, [record])
        entry.packet_number = sealer.packet_number
    elif (flow := RECORD_HEADER.unpack_from(record)[2]) in entry.exits:
        outlet, packet = entry.exits[flow], record[RECORD_HEADER.size :]
    else:
        return False
    if not outbox or outbox[-1][:2] != outlet:
        outbox.append((*outlet, []))
    outbox[-1][2].append(packet)
    entry.number += 1
    entry.records.append(record)
    entry.times.append(now)
    return True


if TYPE_CHECKING:
    FlowEntry = PureFlowEntry
    FastPath = PureFastPath
else:
    FlowEntry = _speedups.pick(_speedups.FAST_PATH, "FlowEntry", PureFlowEntry)
    FastPath = _speedups.pick(_speedups.FAST_PATH, "FastPath", PureFastPath)
