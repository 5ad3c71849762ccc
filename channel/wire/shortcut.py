"""The fast path: it carries the packets that need no decision. `_shortcut.c` is its compiled twin.

As in a router, the first packet of a stream is punted to Python, which enters a shortcut for those
that follow. One is taken only by the very next packet, holding the very next record, whole. All
else is punted: a gap, a repeat, a forgery, a copy, a new flow. What it carries is logged, and
Python reads the log before it does anything else.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ... import _speedups
from .packet import HEADER_SIZE, PARITY, RECORD, RECORD_HEADER, ROUTE_SIZE, counter_of, stamp
from .seal import Opener, Sealer

MOST_LOGGED = 4096
_LAST_NUMBER = (1 << 32) - 1

Address = tuple[Any, ...]
Inlet = tuple[int, Address]
Outlet = tuple[int, Address | None]
"""A port, and the address to send to from there."""
Sending = tuple[int, Address | None, list[bytes]]


@dataclass(slots=True, eq=False)
class PureShortcut:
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
    """The opener's. If that has moved on without the shortcut, these orders are stale."""
    skips_parity: bool = False
    flows: dict[Inlet, int] = field(default_factory=dict)
    origin: float = 0.0
    """When the clock that stamps a record's birth read 0."""

    # They go to a neighbour, or else their datagrams go to applications.
    sealer: Sealer | None = None
    counter: int = 0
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
        self.shortcuts: dict[Hashable, PureShortcut] = {}
        """By port and sender, and for a neighbour also by its packets' first `ROUTE_SIZE` bytes."""
        self.unread: list[PureShortcut] = []

    def __call__(
        self, port: int, packets: list[bytes], sender: Address, now: float, outbox: list[Sending], /
    ) -> bool:
        """Takes what it can from the front of `packets`. Returns whether to wake Python."""
        urgent, taken, find = False, 0, self.shortcuts.get
        for packet in packets:
            shortcut = find((port, sender)) or find((port, sender, packet[:ROUTE_SIZE]))
            if shortcut is None or not _is_open(shortcut, now):
                break
            if not _carry(shortcut, packet, (port, sender), now, outbox):
                break
            if shortcut.came == -math.inf:
                self.unread.append(shortcut)
            shortcut.came, taken = now, taken + 1
            urgent |= now >= shortcut.quiet_until
        del packets[:taken]
        return urgent


def _is_open(shortcut: PureShortcut, now: float) -> bool:
    opener, sealer = shortcut.opener, shortcut.sealer
    return (
        now < shortcut.until
        and len(shortcut.records) < MOST_LOGGED
        and shortcut.number <= _LAST_NUMBER
        and (opener is None or opener.counter == shortcut.expected)
        and (sealer is None or sealer.last > sealer.counter == shortcut.counter)
    )


def _carry(
    shortcut: PureShortcut, packet: bytes, inlet: Inlet, now: float, outbox: list[Sending]
) -> bool:
    if (opener := shortcut.opener) is None:
        if len(packet) > shortcut.largest:
            return False
        header = shortcut.number, stamp(now - shortcut.origin), shortcut.flows[inlet], len(packet)
        return _pass_on(shortcut, RECORD_HEADER.pack(*header, 0, 1) + packet, now, outbox)
    if len(packet) < HEADER_SIZE or counter_of(packet) != shortcut.expected:
        return False
    is_needless = packet[3] == PARITY and shortcut.skips_parity
    if not (packet[3] == RECORD or is_needless) or not (opened := opener.cipher.open([packet], 0)):
        return False
    if is_needless or (_is_plain(shortcut, *opened) and _pass_on(shortcut, opened[0], now, outbox)):
        opener.counter = shortcut.expected = shortcut.expected + 1
        return True
    return False


def _is_plain(shortcut: PureShortcut, record: bytes) -> bool:
    if not 0 <= (size := len(record) - RECORD_HEADER.size) <= shortcut.largest:
        return False
    number, _, _, *shape = RECORD_HEADER.unpack_from(record)
    return [number, *shape] == [shortcut.number, size, 0, 1]


def _pass_on(shortcut: PureShortcut, record: bytes, now: float, outbox: list[Sending]) -> bool:
    if (sealer := shortcut.sealer) is not None:
        outlet, (packet,) = shortcut.outlet, sealer.seal(RECORD, [record])
        shortcut.counter = sealer.counter
    elif (flow := RECORD_HEADER.unpack_from(record)[2]) in shortcut.exits:
        outlet, packet = shortcut.exits[flow], record[RECORD_HEADER.size :]
    else:
        return False
    if not outbox or outbox[-1][:2] != outlet:
        outbox.append((*outlet, []))
    outbox[-1][2].append(packet)
    shortcut.number += 1
    shortcut.records.append(record)
    shortcut.times.append(now)
    return True


if TYPE_CHECKING:
    Shortcut = PureShortcut
    FastPath = PureFastPath
else:
    Shortcut = _speedups.pick(_speedups.FAST_PATH, "Shortcut", PureShortcut)
    FastPath = _speedups.pick(_speedups.FAST_PATH, "FastPath", PureFastPath)
