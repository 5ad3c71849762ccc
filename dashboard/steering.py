"""Carries out the page's orders, one at a time, without breaking the promise by accident.

A hop whose loss is the worst that the terms promise follows the terms. It rests from just before
they change until a deadline after, because neither session can survive the other's worst.

Terms that promise nothing keep the outages of the last promise, so that a change of mode flatters
neither.

A proxy that restarts has forgotten its loss, and is told again.

An order for a hop holds for every path of it. Only a plug is one path's own.
"""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from time import monotonic
from typing import Any

from .. import UsageError
from ..channel.proxy.loss_spec import WORST
from ..channel.proxy.phase import out_of_step
from ..nodes.session.terms import FixedTerms, Terms, ms
from .monitor import HOPS, TICK, Monitor
from .orders import Busy, Order, number_in, text_in, truth_in, whole_number_in
from .promise import longest_burst, ordered_terms
from .remote import PartDown, RemotePart

NARROWEST, WIDEST = 0.5, 100
"""In widths of the bare stream. A far narrower hop would take minutes to empty its queue."""

Answer = dict[str, Any]


class Steering:
    def __init__(
        self,
        monitor: Monitor,
        worst_loss: Callable[[Terms], list[str]],
        also_worst: Sequence[str] = (),
        losses: Mapping[int, str] | None = None,
    ) -> None:
        """`also_worst` spells each hop's worst loss as the tunnel was started with it.
        `losses` are to be given to the proxies of these hops."""
        self.orders: dict[str, Callable[[Order, Terms], Awaitable[Answer]]] = {
            "advice": self._follow_advice,
            "burst": self._inject_burst,
            "loss": self._change_loss,
            "plug": self._plug,
            "terms": self._change_terms,
            "width": self._change_width,
        }
        self._monitor, self._worst_loss = monitor, worst_loss
        self._worst = [{spec} for spec in also_worst] or [set() for _ in HOPS]
        self._terms: Terms | None = None  # those that `_worst` is for
        self._promise: Terms | None = None
        self._losses = {hop: spec for hop, spec in (losses or {}).items() if spec != WORST}
        self._resting = {hop for hop, spec in (losses or {}).items() if spec == WORST}
        self._told: dict[RemotePart, int] = {}  # after how many restarts each heard its loss
        self._calm_at = -math.inf  # when the last change will have left the path
        self._turn = asyncio.Lock()
        self._obeying = False
        monitor.following = lambda: [self._follows(hop) for hop in HOPS]

    @property
    def is_settled(self) -> bool:
        """Whether every proxy has the loss that it should."""
        return not self._resting and not self._untold_hops()

    async def obey(self, name: str, order: Order) -> Answer:
        if self._obeying:
            raise Busy("another order is being carried out; try again in a moment")
        self._obeying = True
        try:
            async with self._turn:
                await self._follow_terms()
                if self._terms is None:
                    raise PartDown("source is down")
                return await self.orders[name](order, self._terms)
        finally:
            self._obeying = False

    async def run(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            with contextlib.suppress(PartDown, UsageError):
                async with self._turn:
                    await self._follow_terms()
                    for hop in self._untold_hops():
                        await self._set_loss(hop, self._losses[hop])

    async def _inject_burst(self, order: Order, terms: Terms) -> Answer:
        """Answers when the burst is over, with when it began."""
        hop = whole_number_in(order, "hop", 1, 2)
        length: dict[str, float]
        if isinstance(terms, FixedTerms):
            length = {"slots": whole_number_in(order, "slots", 1, longest_burst(terms))}
        else:
            length = {"ms": number_in(order, "ms", 1, longest_burst(terms))}
        if self._monitor.next_terms is not None:
            raise Busy("the path has yet to agree to the new terms; try again in a moment")
        await asyncio.sleep(max(0, self._calm_at - monotonic()))
        burst = {**length, "quiet_ms": terms.deadline_us / 1000}
        times = await asyncio.gather(
            *(_burst(proxy, burst) for proxy in self._monitor.living_proxies(hop))
        )
        began = min((time for time in times if time is not None), default=None)
        if began is None:
            raise Busy("no slot is crossing that hop, so there was nothing to erase")
        return {"began": began}

    async def _plug(self, order: Order, terms: Terms) -> Answer:
        proxies = self._monitor.proxies(whole_number_in(order, "hop", 1, 2))
        proxy = proxies[whole_number_in(order, "path", 1, len(proxies)) - 1]
        await self._tell(proxy, "plug", {"plugged": truth_in(order, "plugged")})
        return {}

    async def _change_loss(self, order: Order, terms: Terms) -> Answer:
        hop, spec = whole_number_in(order, "hop", 1, 2), text_in(order, "spec", 100)
        if spec == WORST:
            await self._rest(hop)
            self._wait_out(terms)
        else:
            await self._set_loss(hop, spec)  # the proxy checks it, and opens no file
            self._resting.discard(hop)
        return {}

    async def _change_width(self, order: Order, terms: Terms) -> Answer:
        hop, spec = whole_number_in(order, "hop", 1, 2), "none"
        if order.get("times") != "none":
            times = number_in(order, "times", NARROWEST, WIDEST)
            spec = f"{times * self._monitor.stream_kbit:.1f}kbit"
        for proxy in self._monitor.living_proxies(hop):
            await self._tell(proxy, "capacity", {"spec": spec})
        (self._monitor.narrowed.discard if spec == "none" else self._monitor.narrowed.add)(hop)
        return {"capacity": spec}

    async def _follow_advice(self, order: Order, terms: Terms) -> Answer:
        self._monitor.follows_advice = truth_in(order, "follow")
        return {}

    async def _change_terms(self, order: Order, terms: Terms) -> Answer:
        wanted = ordered_terms(order, terms, self._monitor.last_of_mode)
        if wanted != (self._monitor.next_terms or terms):
            await self._rest_followers()
            self._wait_out(terms)
            source = self._monitor.parts["source"]
            await source.order("terms", {"flags": wanted.flags()})
            await self._monitor.refresh(source)
        return {"flags": wanted.flags()}

    async def _follow_terms(self) -> None:
        terms = self._monitor.terms
        if terms is None:
            return
        self._promise = terms if terms.promised else self._promise
        worst = self._worst_loss(self._promise or terms)
        if isinstance(promise := self._promise, FixedTerms) and promise is not terms:
            slot = promise.slot_us
            worst = [f"ms:{ms(b * slot)},{ms(promise.T * slot)}" for b in (promise.b1, promise.b2)]
        if self._terms is None:
            self._worst = [{*known, spec} for known, spec in zip(self._worst, worst, strict=True)]
        elif terms != self._terms:
            await self._rest_followers()  # in case the page was not what changed them
            self._wait_out(self._terms, terms)
            self._worst = [{spec} for spec in worst]
        self._terms = terms
        if self._monitor.next_terms is None and monotonic() > self._calm_at:
            for hop in sorted(self._resting):
                await self._set_loss(hop, worst[hop - 1])
                self._resting.discard(hop)

    def _follows(self, hop: int) -> bool:
        untold = hop in self._untold_hops()
        loss = self._losses[hop] if untold else self._monitor.setting(hop, "loss")
        return hop in self._resting or loss in self._worst[hop - 1]

    def _untold_hops(self) -> list[int]:
        return [
            hop
            for hop in self._losses
            if any(p.up and self._told.get(p) != p.restarts for p in self._monitor.proxies(hop))
        ]

    async def _rest_followers(self) -> None:
        for hop in HOPS:
            if self._follows(hop) and hop not in self._resting:
                await self._rest(hop)

    async def _rest(self, hop: int) -> None:
        await self._set_loss(hop, "none")
        self._resting.add(hop)

    def _wait_out(self, *every_terms: Terms) -> None:
        deadline = max(terms.deadline_us for terms in every_terms) / 1e6
        self._calm_at = max(self._calm_at, monotonic() + deadline + self._monitor.path_ms / 1000)

    async def _set_loss(self, hop: int, spec: str) -> None:
        proxies = self._monitor.living_proxies(hop)
        for proxy, own in zip(proxies, out_of_step(spec, len(proxies)), strict=True):
            await self._tell(proxy, "loss", {"spec": own})
            self._told[proxy] = proxy.restarts
        self._losses[hop] = spec

    async def _tell(self, proxy: RemotePart, control: str, order: dict[str, Any]) -> None:
        await proxy.order(control, order)
        await self._monitor.refresh(proxy)


async def _burst(proxy: RemotePart, order: dict[str, Any]) -> float | None:
    """Returns once it is over, with when it began if it did."""
    burst = await proxy.order("burst", order)
    while burst["under_way"]:
        await asyncio.sleep(TICK / 2)
        burst = await proxy.order("burst", {})
    return None if burst["began"] is None else proxy.local_time(burst["began"])
