"""The several paths of one connection: which there are, and which are trusted.

One end has the uplinks, and opens a path on each by pinging it. The other learns of a path from
its first authentic packet. All paths share the connection's keys.
"""

import math
from collections.abc import Iterator

from ....channel.net.address import SocketAddress, show
from ....channel.wire.handshake import Ciphers
from ....channel.wire.packet import BONDED, Rejected, packet_number_of, path_id_of
from ...monitoring.conditions import PathConditions, PathState
from ...path.ack import Ack
from ...path.liveness import Liveness
from ...path.path import DEAD_SECONDS, Path, Timing
from ...path.scheduler import Routes
from ..warning import Cause
from .hop import Hop
from .uplinks import port_of, uplink_at

SETTLING_SECONDS = 3.0
"""A new session's paths have this long to answer, before that is a trouble."""


class Bond:
    def __init__(
        self,
        hop: Hop,
        ciphers: Ciphers,
        timing: Timing,
        port: int,
        address: SocketAddress | None,
        path_id: int,
    ) -> None:
        """The handshake crossed at `path_id`. Without an address, this end has the uplinks."""
        self._hop, self._ciphers, self._timing = hop, ciphers, timing
        self._port, self._address = port, address
        self._uplinks = hop.uplinks if address is None else None
        self._made: dict[int, Liveness] = {}  # none is made twice, as it would repeat nonces
        self.paths: list[Path] = []
        """Those that are known to exist."""
        self._known: list[Liveness] = []
        self._has_opened = self.is_idle = False
        self._carried: dict[Path, int] = {}  # bytes of data in both directions, at the last review
        self._loads: dict[Path, float] = {}  # and lately
        for each in range(len(hop.uplinks.given)) if address is None else ():
            self._know(self._at(each))
        first = self._at(path_id).path
        self.routes = Routes([first], first, first)

    def open_on(self, path: Path) -> None:
        """The handshake has proved this one."""
        self._has_opened = True
        self._know(self._made[path.path_id])
        self._made[path.path_id].prove()
        self.routes.main = self.routes.busiest = path
        self.routes.usable = [path]

    def path_of(self, packet: bytes) -> Path:
        """The one that it claims. Raises Rejected."""
        packet_number = packet_number_of(packet)
        if packet_number < BONDED or (
            self._uplinks and path_id_of(packet_number) not in self._made
        ):
            raise Rejected("unauthentic")
        return self._at(path_id_of(packet_number)).path

    def path_numbered(self, packet_number: int) -> Path | None:
        return next((path for path in self.paths if path.has_sent(packet_number)), None)

    def detours(self, path: Path, now: float) -> list[Path]:
        """Other ways for the acknowledgements of a path that may be dead on the way back: the
        cheapest that works, or all if none is known to."""
        if not _is_silent(path, now):
            return []
        others = [each.path for each in self._known if each.proved and each.path is not path]
        working = [other for other in others if not _is_silent(other, now)]
        return (
            [min(working, key=lambda each: (each.metered, each.own_delay))] if working else others
        )

    def heard(self, path: Path, sender: SocketAddress, is_newest: bool, now: float) -> None:
        """An authentic packet came on this path."""
        liveness = self._made[path.path_id]
        if self._uplinks is not None:
            self._uplinks.answered(path.path_id)
        elif is_newest:
            self._know(liveness)
            liveness.heard_from(sender, now)
        if not self._has_opened:
            self.open_on(path)

    def take_ack(self, path: Path, ack: Ack, now: float) -> None:
        self._made[path.path_id].take_ack(ack)
        if path not in self.routes.usable or len(self.routes.usable) == 1:
            self._choose_usable(now)

    def believes_reset(self, port: int, now: float) -> bool:
        """A reset on a path that never worked, while another does, comes from some other node."""
        if self._uplinks is None:
            return True
        liveness = self._made[uplink_at(port)]
        if liveness.proved or all(path.state is PathState.DOWN for path in self.routes.usable):
            return True
        liveness.strayed_since = min(liveness.strayed_since, now)
        self._uplinks.strayed(liveness.path.path_id, now)
        return False

    def wake(self) -> float:
        if not self._has_opened:
            return math.inf
        last_data = max(path.last_data for path in self.paths)
        return min(liveness.ping_due(last_data, self.is_idle) for liveness in self._known)

    def pings_due(self, now: float) -> Iterator[tuple[Path, SocketAddress | None]]:
        """Each with the address to which it must be sent, before the next is drawn."""
        last_data = max((path.last_data for path in self.paths), default=-math.inf)
        for liveness in self._known if self._has_opened else ():
            if liveness.ping_due(last_data, self.is_idle) <= now:
                if self._uplinks is not None:
                    self._uplinks.asked(liveness.path.path_id, now)
                yield liveness.path, liveness.aim_ping(now)

    def review(self, heard: float, now: float) -> set[Cause]:
        """Once a second. `heard` is when any path last was. Returns what is wrong."""
        for liveness in self._known:
            liveness.review(heard, now)
            path, carried = liveness.path, liveness.path.sent_bytes + liveness.path.received_bytes
            load = self._loads.get(path, 0.0) / 2 + carried - self._carried.get(path, 0)
            self._loads[path], self._carried[path] = load * (load > 1), carried
        self._choose_usable(now)
        self.routes.busiest = max(self.routes.usable, key=self._loads.__getitem__)
        states = {path.state for path in self.paths}
        warnings = {Cause.PATH_ELSEWHERE} if PathState.ELSEWHERE in states else set()
        is_partly_up = PathState.DOWN in states and states & {PathState.UP, PathState.STANDBY}
        if is_partly_up and now > self._timing.opened + SETTLING_SECONDS:
            warnings.add(Cause.PATH_DOWN)
        return warnings

    @property
    def load(self) -> float:
        return sum(self._loads.values())

    def conditions(self) -> list[PathConditions]:
        return [self._conditions_of(path) for path in self.paths]

    def _conditions_of(self, path: Path) -> PathConditions:
        measured = (
            path.state in (PathState.UP, PathState.STANDBY) and path.round_trip.recent < math.inf
        )
        return PathConditions(
            path.path_id + 1,
            show(path.address) if path.address else self._hop.uplinks.given[path.path_id].name,
            path.state,
            path.metered,
            round_trip=path.round_trip.recent if measured else None,
            queue=path.delay.queue if measured else None,
            loss=path.losses.recent.share if measured else None,
            link_rate=path.bottleneck.rate if measured else None,
            share=self._loads.get(path, 0.0) / self.load if self.load else None,
        )

    def _at(self, path_id: int) -> Liveness:
        if path_id not in self._made:
            port = self._port if self._uplinks is None else port_of(path_id, self._port)
            path = Path(path_id, port, self._address, self._ciphers.for_path(path_id), self._timing)
            path.metered = self._uplinks is not None and self._uplinks.given[path_id].metered
            self._made[path_id] = Liveness(path)
        return self._made[path_id]

    def _know(self, liveness: Liveness) -> None:
        if liveness not in self._known:
            self._known = sorted([*self._known, liveness], key=lambda each: each.path.path_id)
            self.paths[:] = [each.path for each in self._known]

    def _choose_usable(self, now: float) -> None:
        """With none that is fit, it stays with the last, unless that costs money."""
        routes = self.routes
        free = (each.path for each in self._known if each.proved and not each.path.metered)
        last = (
            next(free, routes.main)
            if routes.main.metered and routes.main.silence(now) >= DEAD_SECONDS
            else routes.main
        )
        routes.usable = [
            each.path
            for each in self._known
            if each.proved
            and each.path.quickest_answer < math.inf
            and each.path.silence(now) < DEAD_SECONDS
        ] or [last]
        if routes.main not in routes.usable:
            routes.main = routes.usable[0]


def _is_silent(path: Path, now: float) -> bool:
    return path.silence(now) > path.answer_time + path.deadline
