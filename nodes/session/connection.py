"""One session's traffic with one neighbour, in both directions."""

import math
from collections.abc import Sequence
from typing import Any

from ...channel.net.address import SocketAddress
from ...channel.wire.handshake import Ciphers
from ...channel.wire.packet import (
    ACK,
    BEAT,
    HEADER_SIZE,
    MIN_PACKET,
    PADDING,
    PROBE,
    PROBE_ANSWER,
    REQUEST,
    Rejected,
    room,
)
from ..monitoring.conditions import Conditions, Protection
from ..path.ack import Ack
from ..path.acknowledger import Acknowledger
from ..path.path import Path
from ..path.size_search import Probe, ProbeEcho
from .events import BeatReceived, Event, Feedback, Probed, Received
from .hello import Extensions, Hello
from .hop import Hop
from .messages import Beat, News, PacketCounts, Request, Tally
from .settings import Journal
from .terms import EagerTerms, Terms
from .trouble import Cause, Trouble

WORN, WORN_PACKET_SIZE = 1 << 28, 2048
"""A session is replaced after so many packets, or fewer larger ones: RFC 9001's limit for a key."""

TROUBLE_MEMORY = 5.0
_DRAIN_MARGIN = 3.0
_CONTROL = frozenset((BEAT, ACK, PROBE, PROBE_ANSWER, PADDING, REQUEST))
"""These are never acknowledged."""


class Connection:
    """It is the same whichever side called, and whichever way the datagrams flow."""

    def __init__(
        self,
        hop: Hop,
        number: int,
        hello: Hello,
        ciphers: Ciphers,
        port: int,
        address: SocketAddress | None,
        now: float,
    ) -> None:
        """`hello` holds what both ends have agreed to."""
        self.hop, self.number, self.hello = hop, number, hello
        self.max_packet, terms = hello.max_packet, hello.terms
        self.path = Path(port, address, terms.deadline_us / 1e6, terms.jitter_us / 1e6)
        self.path_hops = hello.hop
        """From the source to the destination, once that has answered."""
        self._probes, self._echo = Extensions.PROBES in hello.extensions, ProbeEcho()
        self.counts, self.drops = hop.counts, hop.machine.drops
        self.journal: Journal | None = None if hop.settings.journal is None else self._note
        self.heard = self.opened = now
        self.expires = math.inf
        self.closing = False
        self.protection = Protection()
        """What the mode does for what it sends here. The mode keeps it up to date."""
        self.bare_bytes = 0
        """What its datagrams would have put on a link with no tunnel."""
        self.news = News()  # the neighbour's latest
        self._sealer, self._opener = ciphers
        self._their_clock: float | None = None  # add it to local time
        self._troubled: dict[Trouble, float] = {}  # when each was last seen
        self.acknowledger: Acknowledger | None = None
        if Extensions.ACKS in hello.extensions:
            repair_time = terms.last_moment_us / 1e6 if isinstance(terms, EagerTerms) else 0.0
            self.acknowledger = Acknowledger(
                self._opener.gaps, self.path.round_trip, repair_time, now
            )

    @property
    def terms(self) -> Terms:
        """As they apply to this path, from the source to the destination."""
        return self.hello.terms.for_hops(self.path_hops)

    @property
    def caveat(self) -> str:
        """For the line that announces it."""
        lacking = Extensions.SECRECY in self.hop.settings.offered & ~self.hello.extensions
        return " (an older release, so with no forward secrecy)" * lacking

    @property
    def worn(self) -> bool:
        packets = max(self._sealer.counter, self._opener.expected)
        return packets * max(self.max_packet, WORN_PACKET_SIZE) > WORN * WORN_PACKET_SIZE

    @property
    def incoming(self) -> PacketCounts:
        return PacketCounts(self._opener.expected - self._opener.erased, self._opener.erased)

    @property
    def own_limit(self) -> int:
        """The largest packet that this hop is known to carry from here."""
        return max(self.path.sizes.limit, MIN_PACKET) if self._probes else self.max_packet

    def confirm(self, now: float) -> None:
        """The whole path is open. Until then, `max_packet` may be lowered."""
        if self._probes:
            ceiling = min(self.hello.ceiling, self.hop.settings.max_packet)
            self.path.sizes.start(self.max_packet, ceiling, now)

    def review(self, now: float) -> None:
        """Once a second."""
        if self._probes and not self.closing:
            self.path.sizes.review(now)
            if not self.path.sizes.limit:
                self.complain(Cause.PACKETS_TOO_LARGE, now)

    def drain(self, now: float) -> None:
        """The source sends no more. Stay for as long as a datagram or its reply can take."""
        if not self.closing:
            self.closing = True
            self.expires = now + 2 * self.hello.terms.deadline_us / 1e6 + _DRAIN_MARGIN

    def send(self, kind: int, bodies: list[bytes], now: float) -> int:
        """Returns the first packet's counter, by which acknowledgements name it."""
        first, path = self._sealer.counter, self.path
        packets = self._sealer.seal(kind, bodies)
        wire_bytes = self.hop.transmit(path.port, path.address, packets, kind == PROBE)
        if wire_bytes and self.acknowledger is not None and kind not in _CONTROL:
            path.sent(first, packets, wire_bytes, now)
        return first

    def ping(self, now: float) -> None:
        """Draw an answer from the neighbour, if it is there."""
        self.send(PROBE, [Probe(0, 0).pack()], now)

    def count_sent(self, datagrams: int, payload_bytes: int) -> None:
        self.counts.sent_datagrams += datagrams
        self.counts.payload_bytes += payload_bytes
        self.bare_bytes += payload_bytes + datagrams * self.hop.header_bytes(
            self.path.port, self.path.address
        )

    def send_beat(self, tally: Tally, news: News, now: float) -> None:
        echo = None if self._their_clock is None else max(0, int((now + self._their_clock) * 1e6))
        told = None if self.acknowledger is None else news
        self.send(BEAT, [Beat(int((now - self.opened) * 1e6), echo, tally, told).pack()], now)

    def receive(
        self, kind: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> list[bytes]:
        """The bodies of those that are authentic and new."""
        opener = self._opener
        expected, erased = opener.expected, opener.erased
        bodies = opener.open(packets)
        if bodies:
            self.heard = now
            self.counts.received += len(bodies)
            self.counts.erased += opener.erased - erased
            newest = opener.expected - 1 if opener.expected > expected else None
            # Only the newest packet so far moves the address, so a delayed one cannot.
            if self.path.address is not None and newest is not None:
                self.path.address = sender
            if self.acknowledger is not None and kind not in _CONTROL:
                self.acknowledger.received(newest, opener.erased - erased, now)
        return bodies

    def read(self, kind: int, bodies: list[bytes], now: float) -> Event:
        """Raises Rejected."""
        if kind not in _CONTROL:
            return Received(self, kind, bodies)
        if kind == BEAT:
            return BeatReceived(self, self._take_beat(bodies[-1], now))
        if kind in (PROBE, PROBE_ANSWER, PADDING):
            self._take_probes(kind, () if kind == PADDING else bodies, now)
            return Probed(self)
        if (kind == ACK) != (self.acknowledger is not None):
            raise Rejected
        if kind == REQUEST:
            return Feedback(self, Request.unpack(bodies))
        ack = Ack.unpack(bodies[-1])  # it repeats what those before it said
        if ack.newest >= self._sealer.counter:
            raise Rejected
        self.path.take_ack(ack, now)
        self._pad(now)
        return Feedback(self, ack)

    def wake(self) -> float:
        if self.acknowledger is None:
            return self.path.sizes.due
        return min(self.acknowledger.due, self.path.sizes.due)

    def tick(self, now: float) -> None:
        if self.acknowledger is not None and self.acknowledger.due <= now:
            self.send(ACK, [self.acknowledger.make(now).pack()], now)
        if self.path.sizes.due <= now:
            probes = self.path.sizes.next_round(self.path.round_trip.recent, now)
            framing = HEADER_SIZE + self._sealer.growth
            bodies = [probe.pack().ljust(probe.size - framing, b"\0") for probe in probes]
            self.send(PROBE, bodies, now)

    def complain(self, cause: Cause, now: float, of_this_hop: bool = True) -> None:
        self._troubled[Trouble(cause, self.hop.number if of_this_hop else 0)] = now

    def troubles(self, now: float) -> frozenset[Trouble]:
        """Those that were found here."""
        return frozenset(t for t, seen in self._troubled.items() if now < seen + TROUBLE_MEMORY)

    def heard_troubles(self, now: float) -> frozenset[Trouble]:
        return self.news.troubles if now < self.heard + TROUBLE_MEMORY else frozenset()

    def conditions(self, now: float) -> Conditions:
        path, measured = self.path, now < self.path.last_ack + TROUBLE_MEMORY
        return Conditions(
            self.protection,
            max_packet=self.max_packet,
            round_trip=path.round_trip.recent if path.round_trip.recent < math.inf else None,
            queue=path.bottleneck.queue if measured else None,
            loss=path.losses.recent.share if measured else None,
            usual_loss=path.losses.longer.share,
        )

    def _pad(self, now: float) -> None:
        bottleneck = self.path.bottleneck
        wants_survey = self.hello.terms.mode == "eager" and bottleneck.capacity == math.inf
        if padding := bottleneck.test.plan(wants_survey, now):
            count = -(-padding.wire_bytes // room(self.max_packet))
            first = self.send(PADDING, [bytes(padding.wire_bytes // count)] * count, now)
            padding.counters = range(first, first + count)

    def _take_probes(self, kind: int, bodies: Sequence[bytes], now: float) -> None:
        sizes = self.path.sizes
        for probe in map(Probe.unpack, bodies):
            if kind == PROBE_ANSWER:
                before = sizes.limit
                sizes.take_answer(probe, now)
                if sizes.limit not in (0, before, self.max_packet):
                    self.hop.machine.notices.append(
                        f"hop {self.hop.number} carries packets of up to {sizes.limit} bytes, "
                        f"an MTU of {sizes.limit + self.hop.header_bytes(self.path.port, self.path.address)}"
                    )
            elif answer := self._echo.take(probe):
                self.send(PROBE_ANSWER, [answer.pack()], now)

    def _take_beat(self, body: bytes, now: float) -> Tally:
        beat = Beat.unpack(body)
        self._their_clock, self.news = beat.clock / 1e6 - now, beat.news or News()
        if beat.echo is not None:
            self.path.round_trip.add(max(0.0, now - self.opened - beat.echo / 1e6))
        return beat.tally

    def _note(self, event: dict[str, Any]) -> None:
        if (journal := self.hop.settings.journal) is not None:
            journal({**event, "session": self.number, "hop": self.hop.number})
