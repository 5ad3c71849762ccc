"""Forwarding to another node, which answers. When it stops, look for a way that works.

The search gives each address a turn, from a fresh port. Sockets stay open after their turn, and
the one that brings the first answer is kept. So a slow path is found as surely as a quick one, and
the search ends with the silence. It sends nothing of its own: a turn lasts until the machine has
sent something.

Addresses change hands. So after a silence or a reset, the name's present addresses come first. If
only a former one answers, it is used, but a copy of a packet goes on asking at the name's: a node
there will answer with a reset, and is then preferred.

Each of a bonded hop's paths has one of these.
"""

import contextlib
import math
from time import monotonic
from typing import NamedTuple

from ..address import SocketAddress, header_bytes
from ..machine import FORWARD, Machine
from ..sockets.egress import ANY_EGRESS, Egress, Presence, interface_names
from ..sockets.options import SocketOptions
from ..sockets.port import Port, Side
from ..sockets.sending import Failure
from .forwarding import Forwarding, after
from .resolver import Resolver

FRESH_SECONDS = 3.0
"""A socket serves its address's turns for this long, to spare the tables of NATs on the way."""

LINGER_SECONDS = 10.0
WARY_SECONDS = 60.0
"""For so long after a break, the name may yet turn out to have moved. Caches delay that."""
SCOUT_INTERVAL = 1.0


class Attempt(NamedTuple):
    target: SocketAddress
    fresh_until: float
    closes: float


class ToNode(Forwarding):
    def __init__(
        self,
        machine: Machine,
        resolver: Resolver,
        side: Side,
        options: SocketOptions,
        number: int = FORWARD,
        egress: Egress = ANY_EGRESS,
    ) -> None:
        super().__init__(machine, resolver, side, options._replace(interface=egress.interface))
        self._number = number  # the machine's port
        self._egress, self._presence = egress, Presence()
        self._label += str(egress)
        self._home: SocketAddress | None = None  # where the search began
        self._resting: dict[Port, Attempt] = {}
        self._fresh_until = 0.0  # of the socket whose turn it is
        self._reset_at = self._wary_until = self._scout_at = -math.inf
        self._is_scouting = False
        self._follow_egress(monotonic())

    def send(self, number: int, packets: list[bytes], failure: Failure | None = None) -> None:
        if self._egress != ANY_EGRESS and (self._presence.lack or self._side.delivery.in_doubt):
            self._follow_egress(monotonic())
        if self._presence.lack:
            self._side.fail(len(packets), self._presence.lack, expected=True)
        elif self._resolver.is_gone and self.searching:
            cause = f"the name {self._resolver.sought} is gone"
            self._side.fail(len(packets), cause, "unresolved")
        else:
            self._scout(packets[-1])
            super().send(number, packets, failure)

    def is_silent(self, now: float) -> bool:
        return self._machine.is_silent(self._number, now)

    def follow_name(self) -> None:
        """An address that has answered is left only for another that does."""
        is_new = not (self._machine.ever_answered or self.searching)
        if self.target is None or is_new or self._resolver.is_numeric:
            super().follow_name()

    def answered(self, port: Port, now: float) -> None:
        if attempt := self._resting.get(port):
            self._turn_to(attempt.target, port, now)
        self.searching, self.trouble = False, None
        self._announce()

    def was_reset(self, port: Port, now: float) -> None:
        attempt, addresses = self._resting.get(port), self._resolver.addresses
        if attempt is not None and attempt.target in addresses and self.target not in addresses:
            self._turn_to(attempt.target, port, now)
            self._announce()
        self._reset_at, self._wary_until = now, now + WARY_SECONDS

    def review(self, now: float) -> None:
        super().review(now)
        for port, attempt in list(self._resting.items()):
            port.review(now)
            if now >= attempt.closes:
                del self._resting[port]
                port.close()
        self._follow_egress(now)
        if self.target is None or self._presence.lack:
            return
        is_astray = self.target not in self._resolver.addresses
        if self.searching or (is_astray and now < self._wary_until):
            self._wary_until = now + WARY_SECONDS
        self._is_scouting = is_astray and now < self._wary_until and not self.searching
        if not self.is_silent(now):
            self.trouble = None
            if self.searching and self._home is not None:  # nobody is asking any more
                self.searching = False
                self._try(self._home, now)
        elif not self.searching:
            self.searching, self._home, self._fresh_until = True, self.target, now
            text = f"{self._label} is silent; trying new ports, and each of its addresses"
            self._machine.notice(f"search {self._number}", text, now)
            self._suspect_egress(now)
            self._try(self._resolver.addresses[0] if is_astray else self.target, now)
        elif self._sent:  # a turn in which nothing was asked would prove nothing
            self._try(after(self.target, self._candidates()), now)

    def close(self) -> None:
        super().close()
        self._close_resting()

    def _scout(self, packet: bytes) -> None:
        if self._is_scouting and (now := monotonic()) >= self._scout_at:
            self._scout_at, target = now + SCOUT_INTERVAL, self._resolver.addresses[0]
            with contextlib.suppress(OSError):
                known = (port for port, each in self._resting.items() if each.target == target)
                port = next(known, None) or self._open(self._number, target)
                self._resting[port] = Attempt(target, now, now + LINGER_SECONDS)
                port.try_once([packet], target)

    def _suspect_egress(self, now: float) -> None:
        if trouble := self._egress.trouble():
            self.trouble = trouble
            self._machine.notice(f"egress {self._number}", f"{self._label}: {trouble}", now)

    def _close_resting(self) -> None:
        while self._resting:
            self._resting.popitem()[0].close()

    def _follow_egress(self, now: float) -> None:
        try:
            presence = self._egress.find()
        except OSError:  # the last answer stands
            return
        if presence == self._presence:
            return
        before, self._presence, self.trouble = self._presence, presence, presence.lack or None
        if presence.lack and not before.lack:
            names = ", ".join(interface_names())
            text = f"{self._label} waits: {presence.lack} (the interfaces are {names})"
            self._machine.notice(f"egress {self._number}", text, now)
        self._retire_sockets()
        self._close_resting()

    def _needs_address(self) -> bool:
        """No other address helps a path that has no way out, and look-ups may be metered too."""
        is_unsure = super()._needs_address() or monotonic() < self._reset_at + FRESH_SECONDS
        return is_unsure and not (self._presence.lack or self._egress.metered)

    def _local_address(self, target: SocketAddress) -> SocketAddress:
        if self._egress.source:
            return self._egress.local_address(self._presence.interface_index)
        return super()._local_address(target)

    def _aim(self, target: SocketAddress) -> None:
        super()._aim(target)
        self._machine.forward_header_bytes[self._number] = header_bytes(target)

    def _candidates(self) -> list[SocketAddress]:
        addresses, home = self._resolver.addresses, self._home
        if self._machine.ever_answered and home is not None and home not in addresses:
            return [*addresses, home]
        return addresses

    def _try(self, target: SocketAddress, now: float) -> None:
        self._sent = False
        if target != self.target or now >= self._fresh_until:
            fresh = (
                port
                for port, attempt in self._resting.items()
                if attempt.target == target and now < attempt.fresh_until
            )
            self._turn_to(target, next(fresh, None), now)

    def _turn_to(self, target: SocketAddress, port: Port | None, now: float) -> None:
        """Without a port, the next packet opens one."""
        assert self.target is not None
        if leaving := self.ports.pop(self._number, None):
            self._resting[leaving] = Attempt(self.target, self._fresh_until, now + LINGER_SECONDS)
        self._fresh_until = now + FRESH_SECONDS
        if port is not None:
            self.ports[self._number], self._fresh_until = port, self._resting.pop(port).fresh_until
        self._aim(target)
