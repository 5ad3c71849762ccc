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
        self._numeric = _is_numeric(name.host)
        self.addresses = _as_targets(udp.look_up(name)) if self._numeric else []
        """A look-up that fails leaves the last ones."""
        self.asked = self._numeric
        """Until the first look-up has ended, having no address is no news."""

    async def follow(self, failing: Callable[[], bool], on_answer: Callable[[], None]) -> None:
        """Look the name up every few seconds, and more often while nobody answers there."""
        next_look, complained = 0.0, False
        # Even a numeric address does not resolve until the interface of its zone is there.
        while not (self._numeric and self.addresses):
            if not self.addresses or failing() or time.monotonic() >= next_look:
                found = await self._look_up()
                next_look = time.monotonic() + SETTLED_INTERVAL
                if not found and not complained:
                    log.info(f"cannot find {self.sought}; trying again until it resolves")
                complained, self.asked = not found, True
                self.addresses = found or self.addresses
                on_answer()
            await asyncio.sleep(CHECK_INTERVAL)

    async def _look_up(self) -> list[SocketAddress]:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[list[SocketAddress]] = loop.create_future()

        def tell(found: list[SocketAddress]) -> None:
            if not answer.cancelled():
                answer.set_result(found)

        def ask() -> None:
            found = udp.look_up(self.name)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(tell, found)

        try:
            # A daemon, so that a name server which hangs cannot hold up the node's exit.
            threading.Thread(target=ask, daemon=True).start()
        except RuntimeError:  # no thread is to be had just now
            return []
        return list(filter(self._is_usable, _as_targets(await answer)))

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
