"""Keeps a host name's addresses up to date, away from the packet path."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Callable

from ..address import Address, SocketAddress, is_loopback, is_wildcard
from ..sockets import udp

log = logging.getLogger("burstline")

CHECK_INTERVAL = 0.5
SETTLED_INTERVAL = 5.0
MOST_AT_ONCE = 32
"""Enough for look-ups that each hang for 16 s."""

_IN_FAMILY = {socket.AF_INET: "an IPv4 address for ", socket.AF_INET6: "an IPv6 address for "}


class Resolver:
    def __init__(
        self,
        name: Address,
        loopback_only: bool = False,
        family: socket.AddressFamily = socket.AF_UNSPEC,
    ) -> None:
        self.name = name
        self._loopback_only, self._family = loopback_only, family
        self.sought = _IN_FAMILY.get(family, "") + name.host
        self.is_numeric = _is_numeric(name.host)
        self.addresses = _as_targets(udp.look_up(name)) if self.is_numeric else []
        """A look-up that fails leaves the last ones."""
        self.is_gone = False
        """Whether the last answer said that there is no such name."""
        self.asked = self.is_numeric
        """Until the first look-up has ended, having no address is no news."""
        self._begun = self._believed = self._under_way = 0  # counts of look-ups
        self._has_complained = False

    async def follow(self, failing: Callable[[], bool], on_answer: Callable[[], None]) -> None:
        """Look the name up every few seconds, and more often while nobody answers there. One
        look-up does not wait for another, since a mute name server holds each for seconds."""
        next_look = 0.0
        # The zone of a numeric address is an interface, which may come late or be made anew.
        while not (self.is_numeric and self.addresses) or "%" in self.name.host:
            is_due = not self.addresses or self.is_gone or time.monotonic() >= next_look
            if (is_due or failing()) and self._under_way < MOST_AT_ONCE:
                next_look = time.monotonic() + SETTLED_INTERVAL
                self._look_up(on_answer)
            await asyncio.sleep(CHECK_INTERVAL)

    def _look_up(self, on_answer: Callable[[], None]) -> None:
        loop, serial = asyncio.get_running_loop(), self._begun + 1

        def tell(found: list[SocketAddress] | None) -> None:
            self._under_way -= 1
            if serial > self._believed:
                self._believed = self._believed if found is None else serial
                self._take(found)
                on_answer()

        def ask() -> None:
            found = udp.ask_for(self.name)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(tell, found)

        with contextlib.suppress(RuntimeError):  # no thread is to be had just now
            # A daemon, so that a name server which hangs cannot hold up the node's exit.
            threading.Thread(target=ask, daemon=True).start()
            self._begun, self._under_way = serial, self._under_way + 1

    def _take(self, found: list[SocketAddress] | None) -> None:
        usable = list(filter(self._is_usable, _as_targets(found or [])))
        if not usable and not self._has_complained:
            log.info(f"cannot find {self.sought}; trying again until it resolves")
        self._has_complained, self.asked = not usable, True
        self.addresses = usable or self.addresses
        self.is_gone = self.is_gone if found is None else not usable

    def _is_usable(self, target: SocketAddress) -> bool:
        in_family = self._family in (socket.AF_UNSPEC, udp.family_of(target))
        return in_family and (not self._loopback_only or is_loopback(target[0]))


def _as_targets(found: list[SocketAddress]) -> list[SocketAddress]:
    """Each as the address that packets for it really go to, and so that replies come from."""
    targets = []
    for host, port, *scope in found:
        if host.startswith("::ffff:") and "." in host:
            host, scope = host.removeprefix("::ffff:"), []
        if is_wildcard(host):
            host = "::1" if scope else "127.0.0.1"
        targets.append((host, port, *scope))
    return list(dict.fromkeys(targets))


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
