"""The several paths of one connection: which there are, and which are trusted.

One end has the uplinks, and opens a path on each by pinging it. The other learns of a path from
its first authentic packet. All paths share the connection's keys.
"""

import math
from collections.abc import Iterator

from ....channel.net.address import SocketAddress, show
from ....channel.wire.handshake import Ciphers
from ....channel.wire.packet import BONDED, Rejected, counter_of, place_of
from ...monitoring.conditions import PathConditions, PathState
from ...path.ack import Ack
from ...path.liveness import Liveness
from ...path.path import Path, Timing
from ...path.scheduler import Scheduler
from ..warning import Cause
from .hop import Hop
from .uplinks import port_of, uplink_at

SETTLING_SECONDS = 3.0
"""A new session's paths have this long to answer, before that is a trouble."""
FORGOTTEN_SECONDS = 3.0
"""A path that has been silent for so long gets no more copies on the chance that it is back."""


class Bond:
    def __init__(
        self,
        hop: Hop,
        ciphers: Ciphers,
        timing: Timing,
        port: int,
        address: SocketAddress | None,
        place: int,
    ) -> None:
        """The handshake crossed at `place`. Without an address, this end has the uplinks."""
        self._hop, self._ciphers, self._timing = hop, ciphers, timing
        self._port, self._address = port, address
        self._uplinks = hop.uplinks if address is None else None
        self._made: dict[int, Liveness] = {}  # none is made twice, as it would repeat nonces
        self.paths: list[Path] = []
        """Those that are known to exist."""
        self._known: list[Liveness] = []
        self._has_opened = False
        self._carried: dict[Path, int] = {}  # bytes of data in both directions, at the last review
        self._loads: dict[Path, float] = {}  # and lately
        for each in range(len(hop.uplinks.given)) if address is None else ():
            self._know(self._at(each))
        self.scheduler = Scheduler(self._at(place).path, timing)

    def open_on(self, path: Path) -> None:
        """The handshake has proved this one."""
        self._has_opened = True
        self._know(self._made[path.place])
        self._made[path.place].prove()
        self.scheduler.main = self.scheduler.busiest = path
        self.scheduler.usable = [path]

    def path_of(self, packet: bytes) -> Path:
        """The one that it claims. Raises Rejected."""
        counter = counter_of(packet)
        if counter < BONDED or (self._uplinks and place_of(counter) not in self._made):
            raise Rejected("unauthentic")
        return self._at(place_of(counter)).path

    def heard(self, path: Path, sender: SocketAddress, is_newest: bool, now: float) -> None:
        """An authentic packet came on this path."""
        liveness = self._made[path.place]
        if self._uplinks is not None:
            self._uplinks.answered(path.place)
        elif is_newest:
            self._know(liveness)
            liveness.heard_from(sender, now)
        if not self._has_opened:
            self.open_on(path)

    def take_ack(self, path: Path, ack: Ack, now: float) -> None:
        self._made[path.place].take_ack(ack)
        if path not in self.scheduler.usable or len(self.scheduler.usable) == 1:
            self._choose_usable(now)

    def believes_nudge(self, port: int, now: float) -> bool:
        """A nudge on a path that never worked, while another does, comes from some other node."""
        if self._uplinks is None:
            return True
        liveness = self._made[uplink_at(port)]
        if liveness.proved or all(path.state is PathState.DOWN for path in self.scheduler.usable):
            return True
        liveness.strayed_since = min(liveness.strayed_since, now)
        self._uplinks.strayed(liveness.path.place, now)
        return False

    def wake(self) -> float:
        if not self._has_opened:
            return math.inf
        last_data = max(path.last_data for path in self.paths)
        return min(liveness.ping_due(last_data) for liveness in self._known)

    def pings_due(self, now: float) -> Iterator[tuple[Path, SocketAddress | None]]:
        """Each with the address to which it must be sent, before the next is drawn."""
        last_data = max((path.last_data for path in self.paths), default=-math.inf)
        for liveness in self._known if self._has_opened else ():
            if liveness.ping_due(last_data) <= now:
                if self._uplinks is not None:
                    self._uplinks.asked(liveness.path.place, now)
                yield liveness.path, liveness.aim_ping(now)

    def review(self, heard: float, now: float) -> set[Cause]:
        """Once a second. `heard` is when any path last was. Returns what is wrong."""
        for liveness in self._known:
            liveness.review(heard, now)
            path, carried = liveness.path, liveness.path.sent_bytes + liveness.path.received_bytes
            load = self._loads.get(path, 0.0) / 2 + carried - self._carried.get(path, 0)
            self._loads[path], self._carried[path] = load * (load > 1), carried
        self._choose_usable(now)
        self.scheduler.busiest = max(self.scheduler.usable, key=self._loads.__getitem__)
        states = {path.state for path in self.paths}
        troubles = {Cause.PATH_ELSEWHERE} if PathState.ELSEWHERE in states else set()
        is_partly_up = PathState.DOWN in states and states & {PathState.UP, PathState.STANDBY}
        if is_partly_up and now > self._timing.opened + SETTLING_SECONDS:
            troubles.add(Cause.PATH_DOWN)
        return troubles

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
            path.place + 1,
            show(path.address) if path.address else self._hop.uplinks.given[path.place].name,
            path.state,
            path.metered,
            round_trip=path.round_trip.recent if measured else None,
            queue=path.bottleneck.queue if measured else None,
            loss=path.losses.recent.share if measured else None,
            share=self._loads.get(path, 0.0) / self.load if self.load else None,
        )

    def _at(self, place: int) -> Liveness:
        if place not in self._made:
            port = self._port if self._uplinks is None else port_of(place, self._port)
            path = Path(place, port, self._address, self._ciphers.for_path(place), self._timing)
            path.metered = self._uplinks is not None and self._uplinks.given[place].metered
            self._made[place] = Liveness(path)
        return self._made[place]

    def _know(self, liveness: Liveness) -> None:
        if liveness not in self._known:
            self._known = sorted([*self._known, liveness], key=lambda each: each.path.place)
            self.paths[:] = [each.path for each in self._known]

    def _choose_usable(self, now: float) -> None:
        """With none that is fit, it stays with the last."""
        scheduler = self.scheduler
        scheduler.usable = [
            each.path
            for each in self._known
            if each.proved
            and each.path.bottleneck.own_delay < math.inf
            and each.path.silence(now) < FORGOTTEN_SECONDS
        ] or [scheduler.main]
        if scheduler.main not in scheduler.usable:
            scheduler.main = scheduler.usable[0]
