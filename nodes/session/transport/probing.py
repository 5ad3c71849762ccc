"""The packets that a connection sends only to learn about its paths: pings, probes and padding."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from ....channel.net.address import SocketAddress
from ....channel.wire.packet import HEADER_SIZE, PADDING, PING, PROBE, PROBE_ANSWER, Rejected, room
from ...monitoring.conditions import PathState
from ...path.flight import SentPackets
from ...path.path import BREAKER_SECONDS, Path
from ...path.size_search import Probe
from ..hello import REGISTRATION, Extensions, Hello
from ..messages import Ping
from ..warning import Cause
from .bond import Bond
from .hop import Hop

PROBE_PACKETS, PROBE_SHARE = 4, 0.01
"""A bandwidth probe, and the share of the hop's data that those of one path may add."""
IDLE_SECONDS = 0.5


class ProbedConnection(Protocol):
    """What a prober needs of its connection."""

    hop: Hop
    hello: Hello
    bond: Bond | None
    paths: list[Path]
    max_packet: int
    heard: float
    closing: bool

    def send(self, kind: int, bodies: list[bytes], now: float, path: Path) -> int: ...

    def complain(self, cause: Cause, now: float) -> None: ...


class Prober:
    def __init__(self, connection: ProbedConnection) -> None:
        self._connection, self._hop = connection, connection.hop
        self._bond, self._paths = connection.bond, connection.paths
        self._measures = False
        self._measured: defaultdict[Path, float] = defaultdict(lambda: -math.inf)
        """The hop's bytes of data so far, when each path's rate was last known."""
        self._searches = False
        """Whether it looks for each path's packet size."""

    def start(self, now: float) -> None:
        hello = self._connection.hello
        self._measures = hello.terms.mode == "eager" and hello.hop != REGISTRATION
        self._searches = Extensions.PROBES in self._connection.hello.extensions
        self._start_searches(now)

    def review(self, now: float) -> None:
        for path in self._paths if not self._connection.closing else ():
            if path.sizes.started and path.state is PathState.UP:
                path.sizes.review(now)
                if not path.sizes.limit:
                    self._connection.complain(Cause.PACKETS_TOO_LARGE, now)
        self._start_searches(now)

    def wake(self) -> float:
        time = math.inf if self._bond is None else self._bond.wake()
        for path in self._paths:
            if path.sizes.due < time and path.state is PathState.UP:
                time = path.sizes.due
        return time

    def tick(self, now: float) -> None:
        for path, address in self._bond.pings_due(now) if self._bond is not None else ():
            self._send_ping(path, address, now)
        for path in self._paths:
            if path.sizes.due <= now and path.state is PathState.UP:
                probes = path.sizes.next_round(path.round_trip.recent, now)
                if now > self._connection.heard + BREAKER_SECONDS:
                    probes = probes[-1:]  # the one that only asks
                framing = HEADER_SIZE + path.sealer.cipher.growth
                bodies = [probe.pack().ljust(probe.size - framing, b"\0") for probe in probes]
                self._connection.send(PROBE, bodies, now, path)

    def take_ping(self, path: Path, ping: Ping, now: float) -> None:
        if self._bond is None or path.acknowledger is None:
            raise Rejected
        if path.address is not None:  # the end that has the uplinks knows best
            path.metered = ping.metered
        path.acknowledger.hurry(now)

    def take_probes(self, path: Path, bodies: Sequence[bytes], now: float) -> None:
        for probe in map(Probe.unpack, bodies):
            if answer := path.echo.take(probe):
                self._connection.send(PROBE_ANSWER, [answer.pack()], now, path)

    def take_answers(self, path: Path, bodies: Sequence[bytes], now: float) -> None:
        sizes, hop = path.sizes, self._hop
        for answer in map(Probe.unpack, bodies):
            before = sizes.limit
            sizes.take_answer(answer, now)
            if sizes.limit not in (0, before, self._connection.max_packet):
                where = f"hop {hop.number}" + f" path {path.path_id + 1}" * bool(self._bond)
                mtu = sizes.limit + hop.header_bytes(path.port, path.address)
                hop.machine.notices.append(
                    f"{where} carries packets of up to {sizes.limit} bytes, an MTU of {mtu}"
                )

    def measure_rate(self, path: Path, now: float) -> None:
        """Of a path that stands idle, so that its rate is known before the stream spills onto it.
        The padding draws no acknowledgement, but delays that of the ping behind it."""
        carried = sum(each.sent_bytes for each in self._paths)
        size = self._connection.max_packet
        if now < path.last_data + IDLE_SECONDS:
            self._measured[path] = carried
        is_due = PROBE_SHARE * (carried - self._measured[path]) >= PROBE_PACKETS * size
        if is_due and self._measures and not path.metered and path.state is PathState.UP:
            self._measured[path] = carried
            first, padding = path.sealer.packet_number, [bytes(room(size))] * PROBE_PACKETS
            wire_bytes = self._connection.send(PADDING, padding, now, path)
            path.sent(SentPackets(first, PROBE_PACKETS, now, wire_bytes, size), is_data=False)
            self._send_ping(path, path.address, now)

    def _start_searches(self, now: float) -> None:
        """A path's begins once it is up, so a metered one is spared until it is needed."""
        connection = self._connection
        ceiling = min(connection.hello.ceiling, self._hop.settings.max_packet)
        for path in self._paths if self._searches and not connection.closing else ():
            if path.state is PathState.UP and not path.sizes.started:
                path.sizes.start(connection.max_packet, ceiling, now)

    def _send_ping(self, path: Path, address: SocketAddress | None, now: float) -> None:
        packet_number, packets = (
            path.sealer.packet_number,
            path.sealer.seal(PING, [Ping(path.metered).pack()]),
        )
        wire_bytes = self._hop.transmit(path.port, address, packets)
        self._hop.path_bytes[path.path_id] += wire_bytes
        path.sent(SentPackets(packet_number, 1, now, wire_bytes, 0), is_data=False)
