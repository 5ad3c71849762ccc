"""One session's traffic with one neighbour, in both directions."""

import math
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

from ....channel.net.address import SocketAddress
from ....channel.wire.handshake import Ciphers
from ....channel.wire.packet import (
    ACK,
    HEADER_SIZE,
    KEEPALIVE,
    MIN_PACKET,
    PADDING,
    PATH_PACKET_NUMBERS,
    PING,
    PROBE,
    PROBE_ANSWER,
    REQUEST,
    SEAL_SIZE,
    Rejected,
)
from ...monitoring.conditions import Conditions, PathState, Protection
from ...path.ack import Ack
from ...path.flight import SentPackets
from ...path.path import Path, Settled, Timing
from ...path.scheduler import Routes, forecasts
from ...path.size_search import Probe
from ..hello import Extensions, Hello
from ..messages import (
    MAX_REQUESTED,
    Keepalive,
    News,
    PacketCounts,
    Ping,
    Request,
    SenderReport,
    unpack_ranges,
)
from ..settings import Journal
from ..terms import EagerTerms, Terms
from ..warning import Cause, HopWarning, Rates
from .bond import Bond
from .hop import Hop
from .probing import Prober

WORN, WORN_PACKET_SIZE = 1 << 28, 2048
"""A session is replaced after so many packets, or fewer larger ones: RFC 9001's limit for a key."""

WARNING_MEMORY = 5.0
IDLE_AFTER = 30.0
"""With no datagram for so long, keepalives and pings become rare."""
_DRAIN_MARGIN = 3.0
CONTROL = frozenset((KEEPALIVE, ACK, PROBE, PROBE_ANSWER, PADDING, REQUEST, PING))
"""These carry no data. Only a ping is acknowledged."""


class Inlet(NamedTuple):
    """The way by which data came last."""

    path: Path
    sender: SocketAddress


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
        path_id: int = 0,
    ) -> None:
        """`hello` holds what both ends have agreed to. It crossed the path at `path_id`."""
        self.hop, self.number, self.hello = hop, number, hello
        self.max_packet, terms = hello.max_packet, hello.terms
        self.path_hops = hello.hop
        """From the source to the destination, once that has answered."""
        self.acknowledges = Extensions.ACKS in hello.extensions
        self.has_steady_parity = terms.promised or not self.acknowledges
        self._crosses_acks = Extensions.CROSSED_ACKS in hello.extensions
        repair_time = terms.last_moment_us / 1e6 if isinstance(terms, EagerTerms) else 0.0
        timing = Timing(
            now,
            terms.deadline_us / 1e6,
            terms.jitter_us / 1e6,
            repair_time if self.acknowledges else None,
            max(terms.outages_us, default=0) / 1e6
            if isinstance(terms, EagerTerms) and terms.promised
            else None,
        )
        self.bond: Bond | None = None
        if self.acknowledges and Extensions.PATHS in hello.extensions:
            self.bond = Bond(hop, ciphers, timing, port, address, path_id)
            self.routes, self.paths = self.bond.routes, self.bond.paths
        else:
            self.paths = [Path(0, port, address, ciphers, timing)]
            self.routes = Routes(self.paths, self.paths[0], self.paths[0])
        self.framing = HEADER_SIZE + SEAL_SIZE + hop.header_bytes(port, address)
        """About what a packet adds to its body, with IP and UDP."""
        self._prober = Prober(weakref.proxy(self))
        self.counts, self.drops = hop.counts, hop.machine.drops
        self.journal: Journal | None = None if hop.settings.journal is None else self._note
        self.heard = self.opened = self.keepalive_heard = now
        self._busy_at, self._datagrams = now, 0
        """When datagrams had last crossed in either direction, and how many had."""
        self.expires = math.inf
        self.closing = False
        self.protection = Protection()
        """What the mode does for what it sends here. The mode keeps it up to date."""
        self.offered = self.bare_bytes = 0
        """Its datagrams, and what they would have put on a link with no tunnel."""
        self._data_heard = 0  # packets of data that came
        self.news = News()  # the neighbour's latest
        self.onward_capacity = math.inf
        """What the neighbour last said that the hops after it can carry."""
        self.measure_onward: Callable[[float], float] = lambda now: math.inf
        """The same from here, which a relay says in each acknowledgement."""
        self.inlet: Inlet | None = None
        self.last_gap = -math.inf
        self._heard_on = self.path
        self._their_clock: float | None = None  # add it to local time
        self._warned: dict[HopWarning, float] = {}  # when each was last seen

    @property
    def path(self) -> Path:
        """The only one, or of several the one that was last found best."""
        return self.routes.main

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
        sent, came = (sum(p.packets_out for p in self.paths), sum(p.packets_in for p in self.paths))
        most = WORN if self.bond is None else min(WORN, PATH_PACKET_NUMBERS // 2)
        return max(sent, came) * max(self.max_packet, WORN_PACKET_SIZE) > most * WORN_PACKET_SIZE

    @property
    def incoming(self) -> PacketCounts:
        erased = sum(path.opener.erased for path in self.paths)
        return PacketCounts(sum(path.packets_in for path in self.paths) - erased, erased)

    @property
    def own_limit(self) -> int:
        """The largest packet that this hop is known to carry from here."""
        limits = [p.sizes.limit for p in self.paths if p.sizes.started and p.state is PathState.UP]
        return max(min(limits, default=self.max_packet), MIN_PACKET)

    def confirm(self, now: float) -> None:
        """The whole path is open. Until then, `max_packet` may be lowered."""
        self._prober.start(now)

    def review(self, now: float) -> None:
        """Once a second."""
        if (datagrams := self.offered + self._data_heard) != self._datagrams:
            self._busy_at, self._datagrams = now, datagrams
        if self.bond is not None:
            self.bond.is_idle = self.is_idle(now)
            self._warned.pop(HopWarning(Cause.PATH_DOWN, self.hop.number), None)  # all may be, now
            for cause in self.bond.review(self.heard, now):
                self.complain(cause, now)
        elif self.path.address is None and self.hop.uplinks.are_several:
            self.complain(Cause.ONE_PATH, now)
        self._prober.review(now)

    def is_idle(self, now: float) -> bool:
        return now > self._busy_at + IDLE_AFTER

    def drain(self, now: float) -> None:
        """The source sends no more. Stay for as long as a datagram or its reply can take."""
        if not self.closing:
            self.closing = True
            self.expires = now + 2 * self.hello.terms.deadline_us / 1e6 + _DRAIN_MARGIN

    def best_path(self, now: float) -> Path:
        """For what has no queue to wait in. Slots are timed by their path, so fixed mode leaves
        that only for an outage that is past any promise."""
        main = self.routes.main
        is_slotted = self.hello.terms.mode == "fixed" and not main.metered
        if len(self.routes.usable) > 1 and not (is_slotted and main.overdue(now) < main.deadline):
            self.routes.main = forecasts(self.routes, 0, now)[0].path
        return self.routes.main

    def send(
        self,
        kind: int,
        bodies: list[bytes],
        now: float,
        path: Path | None = None,
        cargo: object = None,
        offset: int = 0,
    ) -> int:
        """Returns their bytes on the wire. `cargo` and `offset` are those of `SentPackets`."""
        if path is None:
            path = self.best_path(now)
        first, packets = path.sealer.packet_number, path.sealer.seal(kind, bodies)
        wire_bytes = self.hop.transmit(path.port, path.address, packets, kind == PROBE)
        if self.bond is not None:
            self.hop.path_bytes[path.path_id] += wire_bytes
        if wire_bytes and self.acknowledges and kind not in CONTROL:
            largest = max(map(len, packets))
            path.sent(SentPackets(first, len(packets), now, wire_bytes, largest, cargo, offset))
        return wire_bytes

    def note_sent(
        self, path: Path, first: int, size: int, longest: int, times: list[float], cargo: object
    ) -> None:
        """The fast path has sent a body at each of these times, from this packet number on."""
        framing, count = HEADER_SIZE + path.sealer.cipher.growth, len(times)
        wire_bytes = self.hop.count(path.port, path.address, count, size + framing * count)
        if self.bond is not None:
            self.hop.path_bytes[path.path_id] += wire_bytes
        path.sent(
            SentPackets(first, count, times[-1], wire_bytes, longest + framing, cargo, 0, times)
        )

    def ping(self, now: float) -> None:
        """Draw an answer from the neighbour, if it is there."""
        for path in self.routes.usable:
            self.send(PROBE, [Probe(0, 0).pack()], now, path)

    def count_sent(self, datagrams: int, payload_bytes: int) -> None:
        self.counts.sent_datagrams += datagrams
        self.counts.payload_bytes += payload_bytes
        self.counts.offered_bytes += payload_bytes
        self.offered += datagrams
        self.bare_bytes += payload_bytes + datagrams * self.hop.header_bytes(
            self.path.port, self.path.address
        )

    def count_shed(self, reason: str, datagrams: int, payload_bytes: int) -> None:
        """They were counted as sent when they were queued."""
        self.drops[reason] += datagrams
        self.counts.sent_datagrams -= datagrams
        self.counts.payload_bytes -= payload_bytes

    def send_keepalive(self, report: SenderReport, news: News, now: float) -> None:
        echo = None if self._their_clock is None else max(0, int((now + self._their_clock) * 1e6))
        told = news if self.acknowledges else None
        self.send(
            KEEPALIVE, [Keepalive(int((now - self.opened) * 1e6), echo, report, told).pack()], now
        )

    def receive(
        self, kind: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> list[bytes]:
        """The bodies of those that are authentic and new. Raises Rejected."""
        bond = self.bond
        path = self.routes.main if bond is None else bond.path_of(packets[0])
        opener = path.opener
        expected, erased = opener.packet_number, opener.erased
        bodies = opener.open(packets)
        if bodies:
            skipped = opener.erased - erased
            newest = opener.packet_number - 1 if opener.packet_number > expected else None
            self.counts.erased += skipped
            self.last_gap = now if skipped > 0 else self.last_gap
            self._hear(path, sender, len(bodies), newest is not None, now)
            if kind not in CONTROL:
                self.inlet = Inlet(path, sender)
                self._data_heard += len(bodies)
                path.received_bytes += sum(map(len, bodies)) if bond is not None else 0
            if path.acknowledger is not None and (kind not in CONTROL or kind == PING):
                path.acknowledger.received(newest, skipped, now)
        return bodies

    def note_received(
        self, inlet: Inlet, packets: int, size: int, now: float, ack_by: float | None
    ) -> None:
        """The fast path has opened so many packets of data in turn, the last of them at `now`. If
        it was left alone meanwhile, they must be acknowledged by `ack_by`."""
        path = inlet.path
        self._hear(path, inlet.sender, packets, True, now)
        path.received_bytes += size
        assert path.acknowledger is not None  # or nothing would have been offloaded
        if ack_by is None:
            path.acknowledger.received(path.opener.packet_number - 1, 0, now)
        else:
            path.acknowledger.received_batch(path.opener.packet_number - 1, now, ack_by)

    def read_control(
        self, kind: int, bodies: list[bytes], now: float
    ) -> SenderReport | Settled | Request | None:
        """What `receive` has just given. Returns what is for the mode. Raises Rejected."""
        path = self._heard_on
        if kind == KEEPALIVE:
            return self._take_keepalive(bodies[-1], now)
        if kind == PING:
            self._prober.take_ping(path, Ping.unpack(bodies[-1]), now)
            self.tick(now)
        elif kind == PROBE:
            self._prober.take_probes(path, bodies, now)
        elif kind == PROBE_ANSWER:
            self._prober.take_answers(path, bodies, now)
        elif kind == PADDING and path.acknowledger is not None:
            path.acknowledger.attend(now)
        if kind not in (ACK, REQUEST):
            return None
        if (kind == ACK) != self.acknowledges:
            raise Rejected
        if kind == REQUEST:
            return Request(unpack_ranges(bodies, MAX_REQUESTED))
        ack = Ack.unpack(bodies[-1])  # it repeats what those before it said
        if self._crosses_acks and self.bond is not None:
            path = self.bond.path_numbered(ack.newest) or path
        if not path.has_sent(ack.newest):
            raise Rejected
        settled, self.onward_capacity = path.take_ack(ack, now), ack.capacity
        if self.bond is not None:
            self.bond.take_ack(path, ack, now)
            self._prober.measure_rate(path, now)
        return settled

    def report_rebuilt(self, number: int, now: float) -> None:
        if (acknowledger := self._heard_on.acknowledger) is not None:
            acknowledger.rebuilt(number, now)

    def wake(self) -> float:
        time = self._prober.wake()
        for path in self.paths:
            if path.acknowledger is not None and path.acknowledger.due < time:
                time = path.acknowledger.due
        return time

    def tick(self, now: float) -> None:
        self._prober.tick(now)
        for path in self.paths:
            if path.acknowledger is not None and path.acknowledger.due <= now:
                ack = path.acknowledger.make(now)
                ack.capacity = self.measure_onward(now)
                detours = self.bond.detours(path, now) if self.bond and self._crosses_acks else []
                for way in (path, *detours):
                    self.send(ACK, [ack.pack()], now, way)

    def complain(
        self, cause: Cause, now: float, of_this_hop: bool = True, rates: Rates | None = None
    ) -> None:
        warning = HopWarning(cause, self.hop.number if of_this_hop else 0, rates)
        self._warned.pop(warning, None)  # with its older rates
        self._warned[warning] = now

    def warnings(self, now: float) -> frozenset[HopWarning]:
        """Those that were found here."""
        return frozenset(t for t, seen in self._warned.items() if now < seen + WARNING_MEMORY)

    def heard_warnings(self, now: float) -> frozenset[HopWarning]:
        return self.news.warnings if now < self.heard + WARNING_MEMORY else frozenset()

    def conditions(self, now: float) -> Conditions:
        path = self.routes.busiest
        measured = now < path.last_ack + WARNING_MEMORY
        return Conditions(
            self.protection,
            max_packet=self.max_packet,
            round_trip=path.round_trip.recent if path.round_trip.recent < math.inf else None,
            queue=path.delay.queue if measured else None,
            loss=path.losses.recent.share if measured else None,
            link_rate=path.bottleneck.rate if measured else None,
            usual_loss=path.losses.longer.share,
        )

    def _hear(
        self, path: Path, sender: SocketAddress, packets: int, is_newest: bool, now: float
    ) -> None:
        """Only the newest packet so far moves the address, so a delayed one cannot."""
        self.heard = path.last_heard = now
        self._heard_on = path
        self.counts.received += packets
        if self.bond is not None:
            self.bond.heard(path, sender, is_newest, now)
        elif path.address is not None and is_newest:
            path.address = sender

    def _take_keepalive(self, body: bytes, now: float) -> SenderReport:
        keepalive, self.keepalive_heard = Keepalive.unpack(body), now
        self._their_clock, self.news = keepalive.clock / 1e6 - now, keepalive.news or News()
        if keepalive.echo is not None and self.bond is None:  # it may have come by another path
            round_trip = max(0.0, now - self.opened - keepalive.echo / 1e6)
            self.path.round_trip.add(round_trip)
            self.path.delay.note_round_trip(round_trip)
        return keepalive.report

    def _note(self, event: dict[str, Any]) -> None:
        if (journal := self.hop.settings.journal) is not None:
            journal({**event, "session": self.number, "hop": self.hop.number})
