"""Takes a batch from a socket through a machine's fast path, and sends what comes out.

It is what the event loop calls for a readable socket. Its compiled twin, `_pump.c`, runs no Python
unless there is something to punt.
"""

import socket
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from ... import _speedups
from .address import SocketAddress
from .machine import FastPath, Outlet, Sending
from .receiving import Train, receive
from .sending import Controls, send


class Intake(NamedTuple):
    socket: socket.socket
    descriptor: int
    """The socket's, so that C need not ask for it."""


class Adjacency(NamedTuple):
    """All that it takes to send to an outlet, for as long as nothing is amiss there."""

    socket: socket.socket
    address: SocketAddress
    controls: Controls
    segments: bool


Adjacencies = dict[Outlet, Adjacency]

Failure = tuple[int, int]
"""The errno of a send, and how many packets it was for."""

Punt = Callable[[list[Sending], Failure | None, list[Train], bool], None]
"""Is given what is still to be sent, the failure at the head of that, what is still to be
received, and whether more may be waiting."""


def pump_purely(
    intake: Intake, port: int, fast_path: FastPath, adjacencies: Adjacencies, punt: Punt, /
) -> bool:
    """Returns whether more may be waiting."""
    trains, more = receive(intake.socket)
    outbox: list[Sending] = []
    now, urgent = monotonic(), False
    while trains:
        urgent |= fast_path(port, trains[0].packets, trains[0].sender, now, outbox)
        if trains[0].packets:
            break
        del trains[0]
    failure = _send(outbox, adjacencies)
    if urgent or outbox or trains or more:
        punt(outbox, failure, trains, more)
    return more


def _send(outbox: list[Sending], adjacencies: Adjacencies) -> Failure | None:
    """Takes what it can from the front of `outbox`."""
    while outbox and (way := adjacencies.get(outbox[0][:2])):
        _, _, packets = outbox[0]
        if stop := send(way.socket, packets, 0, way.address, way.controls, way.segments):
            del packets[: stop.start]
            return stop.errno, stop.stop - stop.start
        del outbox[0]
    return None


pump: Callable[[Intake, int, FastPath, Adjacencies, Punt], bool] = _speedups.pick(
    _speedups.FAST_PATH, "pump", pump_purely
)
