"""One session's traffic with one neighbour, in both directions."""

import math
from collections import deque
from typing import TYPE_CHECKING, Any

from ...channel.net.address import SocketAddress
from ...channel.net.machine import FORWARD, LISTEN
from ...channel.wire.packet import BEAT
from ...channel.wire.seal import Opener, Sealer
from .messages import Beat, Tally
from .stream import Journal

if TYPE_CHECKING:
    from .node import Node

WORN = 1 << 28
"""After this many packets a session is replaced, long before a counter or a key gives out."""


class Link:
    """Given an address, it answers a caller, and follows it. Without, it sends to `--forward`."""

    def __init__(
        self,
        node: "Node[Any]",
        hop: int,
        number: int,
        directions: tuple[Sealer, Opener],
        address: SocketAddress | None,
        now: float,
    ) -> None:
        self.number, self.address = number, address
        self.counts, self.drops = node.hops[hop], node.drops
        self.journal: Journal | None = None if node.journal is None else self._note
        self.round_trip = math.inf
        self.heard = self._opened = now
        self._node, self._hop = node, hop
        self._sealer, self._opener = directions
        self._round_trips: deque[float] = deque(maxlen=3)
        self._their_clock: float | None = None  # add it to local time

    @property
    def worn(self) -> bool:
        return max(self._sealer.counter, self._opener.expected) > WORN

    def send(self, kind: int, bodies: list[bytes]) -> None:
        packets = self._sealer.seal(kind, bodies)
        self._node.transmit(
            self._hop, FORWARD if self.address is None else LISTEN, self.address, packets
        )

    def open(self, packets: list[bytes], sender: SocketAddress, now: float) -> list[bytes]:
        opener = self._opener
        expected, erased = opener.expected, opener.erased
        bodies = opener.open(packets)
        if bodies:
            self.heard = now
            self.counts.received += len(bodies)
            self.counts.erased += opener.erased - erased
            # Only the newest packet so far moves the address, so a delayed one cannot.
            if self.address is not None and opener.expected > expected:
                self.address = sender
        return bodies

    def send_beat(self, tally: Tally, now: float) -> None:
        echo = None if self._their_clock is None else max(0, int((now + self._their_clock) * 1e6))
        self.send(BEAT, [Beat(int((now - self._opened) * 1e6), echo, tally).pack()])

    def take_beat(self, body: bytes, now: float) -> Tally:
        beat = Beat.unpack(body)
        self._their_clock = beat.clock / 1e6 - now
        if beat.echo is not None:
            self._round_trips.append(max(0.0, now - self._opened - beat.echo / 1e6))
            self.round_trip = min(self._round_trips)
        return beat.tally

    def _note(self, event: dict[str, Any]) -> None:
        if self._node.journal is not None:
            self._node.journal({**event, "session": self.number, "hop": self._hop})
