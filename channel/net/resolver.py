"""Keeps a host name's address up to date, away from the packet path."""

import asyncio
import contextlib
import ipaddress
import logging
import math
import threading
import time

from . import sockets
from .address import Address, SocketAddress, is_loopback, show
from .machine import Machine

log = logging.getLogger("burstline")

CHECK_INTERVAL = 0.5
SETTLED_INTERVAL = 5.0
TRIAL_SECONDS = 3.0


class Resolver:
    def __init__(self, name: Address, loopback_only: bool = False) -> None:
        self.name = name
        self._loopback_only = loopback_only
        self._numeric = _is_numeric(name.host)
        self.address: SocketAddress | None = None
        self._chosen_at = -math.inf
        if self._numeric:
            self.address = next(iter(sockets.look_up(name)), None)

    async def follow(self, machine: Machine) -> None:
        """Look the name up every few seconds, and more often while nobody answers there."""
        next_look, complained = 0.0, False
        while not self._numeric:
            failing = self.address is None or machine.unanswered(time.monotonic())
            if failing or time.monotonic() >= next_look:
                found = await self._look_up()
                next_look = time.monotonic() + SETTLED_INTERVAL
                if not found and not complained:
                    log.info(f"cannot find {self.name.host}; trying again until it resolves")
                complained = not found
                self.choose(found, failing, machine.ever_answered, time.monotonic())
            await asyncio.sleep(CHECK_INTERVAL)

    def choose(self, found: list[SocketAddress], failing: bool, proven: bool, now: float) -> None:
        """A failed look-up keeps the last address. A silent address yields to the next, but once
        IPv4 or IPv6 has worked, only to its own kind: the other is most likely the same host."""
        if self.address is not None and self.address in found:
            if not failing or now < self._chosen_at + TRIAL_SECONDS:
                return
            choices = [each for each in found if not proven or len(each) == len(self.address)]
            found = choices[choices.index(self.address) + 1 :] or choices
        if found and found[0] != self.address:
            self.address, self._chosen_at = found[0], now
            log.info(f"{self.name} is at {show(self.address)}")

    async def _look_up(self) -> list[SocketAddress]:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[list[SocketAddress]] = loop.create_future()

        def tell(found: list[SocketAddress]) -> None:
            if not answer.cancelled():
                answer.set_result(found)

        def ask() -> None:
            found = sockets.look_up(self.name)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(tell, found)

        # A daemon, so that a name server which hangs cannot hold up the node's exit.
        threading.Thread(target=ask, daemon=True).start()
        return [found for found in await answer if not self._loopback_only or is_loopback(found[0])]


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
