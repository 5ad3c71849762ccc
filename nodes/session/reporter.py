"""Tells a node's operator how its hops are doing: in the status, and in the log when it changes."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from ..monitoring.conditions import Conditions
from .connection import TROUBLE_MEMORY, Connection
from .trouble import Cause, Trouble

QUIET_SECONDS = 5.0
"""Between two lines on one hop's conditions."""
REMINDER_SECONDS = 300.0


def worst_conditions(connections: Iterable[Connection], hop: int, now: float) -> Conditions:
    """Of the session that loses most on this hop, or else has the longest queue or round trip."""
    return max(
        (each.conditions(now) for each in connections if each.hop.number == hop),
        key=lambda c: (c.loss is not None, c.loss or 0, c.queue or 0, c.round_trip or 0),
        default=Conditions(),
    )


def troubles(connections: Iterable[Connection], now: float) -> list[Trouble]:
    """Those found here, and those that the other nodes tell of."""
    return sorted(
        {trouble for c in connections for trouble in c.troubles(now) | c.heard_troubles(now)}
    )


def fault(connections: list[Connection], refusal: str | None, now: float) -> str | None:
    """A node that carries any session's datagrams has none, whatever becomes of the others."""
    dead = Trouble(Cause.NOTHING_ARRIVES, 0)
    heard = [each for each in connections if now < each.heard + TROUBLE_MEMORY]
    if not heard:
        return refusal
    failing = {each.hello.source for each in heard if dead in troubles([each], now)}
    return str(dead) if failing == {each.hello.source for each in heard} else None


def describe_trouble(trouble: Trouble) -> dict[str, Any]:
    return {"cause": trouble.cause.name.lower(), "hop": trouble.hop or None, "text": str(trouble)}


class Reporter:
    def __init__(self, log: deque[str]) -> None:
        self._log = log
        self._conditions: dict[int, Conditions] = {}  # as last logged, by hop
        self._quiet_until: dict[int | Trouble, float] = {}

    def report(self, connections: list[Connection], hops: Iterable[int], now: float) -> None:
        for hop in hops:
            conditions, logged = worst_conditions(connections, hop, now), self._conditions.get(hop)
            is_news = logged is None or conditions.differs_much_from(logged)
            if conditions.loss is not None and is_news and self._may_speak(hop, QUIET_SECONDS, now):
                self._conditions[hop] = conditions
                self._log.append(f"hop {hop}: {conditions}")
        for trouble in troubles(connections, now):
            if self._may_speak(trouble, REMINDER_SECONDS, now):
                self._log.append(f"warning: {trouble}")

    def _may_speak(self, topic: int | Trouble, pause: float, now: float) -> bool:
        if now < self._quiet_until.get(topic, -math.inf):
            return False
        self._quiet_until[topic] = now + pause
        return True
