"""One session's traffic with one neighbour, in both directions."""

import math
from typing import Any

from ...channel.net.address import SocketAddress
from ...channel.wire.handshake import Ciphers
from ...channel.wire.packet import BEAT
from .events import BeatReceived, Received
from .hop import Hop
from .messages import Beat, Hello, Tally
from .path import Path
from .settings import Journal

WORN = 1 << 28
"""After this many packets a session is replaced, long before a counter or a key gives out."""

_DRAIN_MARGIN = 3.0


class Connection:
    """It is the same whichever side called, and whichever way the datagrams flow."""

    def __init__(
        self, hop: Hop, number: int, hello: Hello, ciphers: Ciphers, path: Path, now: float
    ) -> None:
        self.hop, self.number, self.hello, self.path = hop, number, hello, path
        self.max_packet = hello.max_packet
        self.counts, self.drops = hop.counts, hop.machine.drops
        self.journal: Journal | None = None if hop.settings.journal is None else self._note
        self.heard = self._opened = now
        self.expires = math.inf
        self.closing = False
        self._sealer, self._opener = ciphers
        self._their_clock: float | None = None  # add it to local time

    @property
    def worn(self) -> bool:
        return max(self._sealer.counter, self._opener.expected) > WORN

    def drain(self, now: float) -> None:
        """The source sends no more. Stay for as long as a datagram or its reply can take."""
        if not self.closing:
            self.closing = True
            self.expires = now + 2 * self.hello.terms.deadline_us / 1e6 + _DRAIN_MARGIN

    def send(self, kind: int, bodies: list[bytes]) -> None:
        self.hop.transmit(self.path, self._sealer.seal(kind, bodies))

    def send_beat(self, tally: Tally, now: float) -> None:
        echo = None if self._their_clock is None else max(0, int((now + self._their_clock) * 1e6))
        self.send(BEAT, [Beat(int((now - self._opened) * 1e6), echo, tally).pack()])

    def open(self, packets: list[bytes], sender: SocketAddress, now: float) -> list[bytes]:
        """The bodies of those that are authentic and new."""
        opener = self._opener
        expected, erased = opener.expected, opener.erased
        bodies = opener.open(packets)
        if bodies:
            self.heard = now
            self.counts.received += len(bodies)
            self.counts.erased += opener.erased - erased
            # Only the newest packet so far moves the address, so a delayed one cannot.
            if self.path.address is not None and opener.expected > expected:
                self.path.address = sender
        return bodies

    def read(self, kind: int, bodies: list[bytes], now: float) -> Received | BeatReceived:
        """Raises Rejected."""
        if kind != BEAT:
            return Received(self, kind, bodies)
        beat = Beat.unpack(bodies[-1])
        self._their_clock = beat.clock / 1e6 - now
        if beat.echo is not None:
            self.path.time_round_trip(max(0.0, now - self._opened - beat.echo / 1e6))
        return BeatReceived(self, beat.tally)

    def _note(self, event: dict[str, Any]) -> None:
        if (journal := self.hop.settings.journal) is not None:
            journal({**event, "session": self.number, "hop": self.hop.number})
