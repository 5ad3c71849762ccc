"""The fast path: it carries the packets that need no decision. `_shortcut.c` is its compiled twin.

As in a router, the first packet of a stream is punted to Python, which enters a shortcut for those
that follow. One is taken only by the very next packet, holding the very next record, whole. All
else is punted: a gap, a repeat, a forgery, a copy, a new flow. What it carries is logged, and
Python reads the log before it does anything else.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from ... import _speedups
from .packet import PARITY, RECORD, RECORD_HEADER, ROUTE_SIZE, counter_of, stamp
from .seal import Opener, Sealer

MOST_LOGGED = 4096
_LAST_NUMBER = (1 << 32) - 1

Address = tuple[Any, ...]
Outlet = tuple[int, Address | None]
"""A port, and the address to send to from there."""
Sending = tuple[int, Address | None, list[bytes]]


@dataclass(slots=True, eq=False)
class Shortcut:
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
    flows: dict[tuple[int, Address], int] = field(default_factory=dict)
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


Shortcuts = dict[Hashable, Shortcut]
"""By port and sender, and for a neighbour also by the packets' first `ROUTE_SIZE` bytes."""


def carry_purely(
    shortcuts: Shortcuts,
    unread: list[Shortcut],
    port: int,
    packets: list[bytes],
    sender: Address,
    now: float,
    outbox: list[Sending],
    /,
) -> bool:
    """Takes what it can from the front of `packets`. Returns whether Python must hear of it now."""
    urgent = False
    while packets:
        inlet = (port, sender)
        shortcut = shortcuts.get(inlet) or shortcuts.get((*inlet, packets[0][:ROUTE_SIZE]))
        if shortcut is None or not _is_open(shortcut, now):
            break
        if shortcut.opener is None:
            taken = _pass_on(shortcut, _wrap(shortcut, packets, inlet, now), now, outbox)
        else:
            taken = _take_sealed(shortcut, shortcut.opener, packets, now, outbox)
        if not taken:
            break
        del packets[:taken]
        if shortcut.came == -math.inf:
            unread.append(shortcut)
        shortcut.came = now
        urgent |= now >= shortcut.quiet_until
    return urgent


def _is_open(shortcut: Shortcut, now: float) -> bool:
    opener, sealer = shortcut.opener, shortcut.sealer
    return (
        now < shortcut.until
        and len(shortcut.records) < MOST_LOGGED
        and (opener is None or opener.expected == shortcut.expected)
        and (sealer is None or sealer.counter == shortcut.counter)
    )


def _wrap(
    shortcut: Shortcut, datagrams: list[bytes], inlet: tuple[int, Address], now: float
) -> list[bytes]:
    records: list[bytes] = []
    flow, birth = shortcut.flows[inlet], stamp(now - shortcut.origin)
    for number, datagram in enumerate(datagrams, shortcut.number):
        if len(datagram) > shortcut.largest or number > _LAST_NUMBER:
            break
        records.append(RECORD_HEADER.pack(number, birth, flow, len(datagram), 0, 1) + datagram)
    return records


def _take_sealed(
    shortcut: Shortcut, opener: Opener, packets: list[bytes], now: float, outbox: list[Sending]
) -> int:
    first = packets[0]
    if len(first) < ROUTE_SIZE + 4 or counter_of(first) != shortcut.expected:
        return 0
    if first[3] == RECORD:
        records = _plain_records(shortcut, opener.cipher.open(packets, 0))
        taken = _pass_on(shortcut, records, now, outbox)
    else:
        needless = first[3] == PARITY and shortcut.skips_parity
        taken = len(opener.cipher.open(packets, 0)) if needless else 0
    opener.expected = shortcut.expected = shortcut.expected + taken
    return taken


def _plain_records(shortcut: Shortcut, bodies: list[bytes]) -> list[bytes]:
    for index, body in enumerate(bodies):
        if not 0 <= (size := len(body) - RECORD_HEADER.size) <= shortcut.largest:
            return bodies[:index]
        number, _, flow, *shape = RECORD_HEADER.unpack_from(body)
        has_way = shortcut.sealer is not None or flow in shortcut.exits
        if number != shortcut.number + index or shape != [size, 0, 1] or not has_way:
            return bodies[:index]
    return bodies


def _pass_on(shortcut: Shortcut, records: list[bytes], now: float, outbox: list[Sending]) -> int:
    if (sealer := shortcut.sealer) is None:
        last_flow = None
        for record in records:
            if (flow := RECORD_HEADER.unpack_from(record)[2]) != last_flow:
                outbox.append((*shortcut.exits[last_flow := flow], []))
            outbox[-1][2].append(record[RECORD_HEADER.size :])
    elif records and (packets := sealer.seal(RECORD, records)):
        outbox.append((*shortcut.outlet, packets))
        shortcut.counter = sealer.counter
    else:
        return 0
    shortcut.number += len(records)
    shortcut.records += records
    shortcut.times += [now] * len(records)
    return len(records)


carry: Callable[..., bool] = _speedups.pick("channel.wire._shortcut", "carry", carry_purely)
