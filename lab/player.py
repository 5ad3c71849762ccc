"""Sends flows through a real tunnel on loopback, in real time."""

import contextlib
import select
import socket
from collections.abc import Sequence
from time import monotonic

from ..channel.net.address import Address
from ..channel.net.sockets.udp import enlarge_buffers
from .flows import Flow, Observer


def play(
    flows: Sequence[Flow], entry: Address, exit: Address, silence: float, start: float = 0.0
) -> Observer:
    """It begins at `start` on the monotonic clock, and ends after so many seconds of `silence`."""
    observer = Observer(flows)
    with contextlib.ExitStack() as stack:
        receiver, *senders = (
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            for _ in range(1 + len(flows))
        )
        enlarge_buffers(receiver)
        receiver.bind(exit)

        def receive_by(end: float) -> bool:
            if ready := select.select([receiver], [], [], max(0.0, end - monotonic()))[0]:
                observer.take(receiver.recv(1 << 16), monotonic())
            return bool(ready)

        start = max(start, monotonic())
        for sending in observer.schedule():
            while receive_by(start + sending.at):
                pass
            for datagram in observer.make(sending, monotonic()):
                senders[sending.flow].sendto(datagram, entry)
        while receive_by(monotonic() + silence):
            pass
    return observer
