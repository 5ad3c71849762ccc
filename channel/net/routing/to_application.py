"""Forwarding to an application: it acknowledges nothing, and only its host may reply."""

import math
from collections.abc import Set
from time import monotonic

from ..address import is_loopback, show
from ..sockets import udp
from .forwarding import Forwarding, after


class ToApplication(Forwarding):
    _moved_at = -math.inf
    _own_host: Set[str] = frozenset()

    def follow_name(self) -> None:
        """The address of a name that is gone may be a stranger's by now."""
        if self._resolver.is_gone:
            self.target, self.hosts = None, frozenset()
            self._side.adjacencies.clear()
        else:
            super().follow_name()
            self._find_hosts()

    def fault(self, now: float) -> str | None:
        if self._resolver.is_gone and self._resolver.addresses:
            return f"the name {self.name.host} is gone; start the application, or correct the name"
        return super().fault(now)

    def review(self, now: float) -> None:
        super().review(now)
        if self._resolver.is_gone:
            return
        self._find_hosts()
        addresses = self._resolver.addresses
        if len(addresses) > 1 and self._is_dead_end():
            self._move(target := after(self.target, addresses))
            self._find_hosts()
            self._moved_at = monotonic()
            text = f"trying {show(target)}, and each address of {self._resolver.name} in turn"
            self._machine.notice("turns", text, now)

    def _needs_address(self) -> bool:
        """One that refuses may be coming back at another."""
        return self._side.delivery.in_doubt

    def _is_dead_end(self) -> bool:
        """It has no route, or it refuses on loopback. Elsewhere the application may only be
        restarting, and another address might swallow its datagrams without a word."""
        assert self.target is not None
        delivery = self._side.delivery
        refused_at = delivery.refused_at.get(self.target[:2], -math.inf)
        if refused_at > self._moved_at and is_loopback(self.target[0]):
            return True
        return delivery.unsent_at > self._moved_at and udp.source_for(self.target) is None

    def _find_hosts(self) -> None:
        """An application on a wildcard address replies from whichever its system chooses. On this
        machine, that is the one that our own packets come from."""
        target = self.target
        # With no descriptor to spare for asking, the last answer stands.
        if target is not None and (source := udp.source_for(target)):
            self._own_host = {source} if udp.is_local(target) else set()
        self.hosts = frozenset(self._own_host | {each[0] for each in self._resolver.addresses})
