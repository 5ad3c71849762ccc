"""Takes a batch from a socket through a machine's fast path, and sends what comes out.

It is what the event loop calls for a readable socket. Its compiled twin, `_pump.c`, runs no Python
unless there is something to punt, and stays for the next batch if it may: see standby.py.
"""

import socket
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from .... import _speedups
from ..machine import FastPath, Sending
from ..sockets.receiving import Train, receive
from ..sockets.sending import Adjacencies, Failure, send_by_purely
from ..sockets.standby import Stay


class Punted(NamedTuple):
    unsent: list[Sending]
    failure: Failure | None
    """What the first of those has met."""
    trains: list[Train]
    """What is still to be received."""
    more: bool
    """Whether more may be waiting."""


class Intake(NamedTuple):
    socket: socket.socket
    descriptor: int
    """The socket's, so that C need not ask for it."""
    port: int
    punt: Callable[[Punted], None]


def pump_purely(
    intake: Intake, fast_path: FastPath, adjacencies: Adjacencies, stay: Stay | None, /
) -> bool:
    """Returns whether more may be waiting. It never stays: the loop is quicker than Python."""
    trains, more = receive(intake.socket)
    outbox: list[Sending] = []
    now, urgent = monotonic(), False
    while trains:
        urgent |= fast_path(intake.port, trains[0].packets, trains[0].sender, now, outbox)
        if trains[0].packets:
            break
        del trains[0]
    failure = _send(outbox, adjacencies)
    if urgent or outbox or trains or more:
        intake.punt(Punted(outbox, failure, trains, more))
    return more


def _send(outbox: list[Sending], adjacencies: Adjacencies) -> Failure | None:
    """Takes what it can from the front of `outbox`."""
    while outbox and (way := adjacencies.get(outbox[0][:2])):
        _, _, packets = outbox[0]
        if failure := send_by_purely(way, packets):
            return failure
        del outbox[0]
    return None


pump: Callable[[Intake, FastPath, Adjacencies, Stay | None], bool] = _speedups.pick(
    _speedups.FAST_PATH, "pump", pump_purely
)
