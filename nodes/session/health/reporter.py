"""Tells a node's operator how its hops are doing: in the status, and in the log when it changes."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...monitoring.conditions import Conditions, PathConditions, PathState
from ..transport.connection import WARNING_MEMORY, Connection
from ..warning import Cause, HopWarning

LASTING_LOOKS = 4
"""A hop's conditions are logged again once they have been very different for so many seconds."""
REMINDER_SECONDS = 300.0
PATH_QUIET_SECONDS = 10.0

_PATH_NEWS = {
    PathState.UP: "is up",
    PathState.STANDBY: "stands by",
    PathState.DOWN: "is down",
    PathState.ELSEWHERE: "leads to a different node than the others, and is not used; correct it",
}


def worst_conditions(connections: Iterable[Connection], hop: int, now: float) -> Conditions:
    """Of the session that loses most on this hop, or else has the longest queue or round trip."""
    return max(
        (each.conditions(now) for each in connections if each.hop.number == hop),
        key=lambda c: (c.loss is not None, c.loss or 0, c.queue or 0, c.round_trip or 0),
        default=Conditions(),
    )


def warnings(connections: list[Connection], now: float) -> list[HopWarning]:
    """Those found here, and those that the other nodes tell of."""
    found = {warning for c in connections for warning in c.warnings(now) | c.heard_warnings(now)}
    heard = {each.hop.number for each in connections if now < each.heard + WARNING_MEMORY}
    silent = {each.hop.number for each in connections} - heard
    return sorted(found | {HopWarning(Cause.SILENT, hop) for hop in silent})


def fault(connections: list[Connection], refusal: str | None, now: float) -> str | None:
    """A node that carries any session's datagrams has none, whatever becomes of the others."""
    dead = HopWarning(Cause.NOTHING_ARRIVES, 0)
    heard = [each for each in connections if now < each.heard + WARNING_MEMORY]
    if not heard:
        return refusal
    failing = {each.hello.source for each in heard if dead in warnings([each], now)}
    return str(dead) if failing == {each.hello.source for each in heard} else None


def describe_warning(warning: HopWarning) -> dict[str, Any]:
    return {"cause": warning.cause.name.lower(), "hop": warning.hop or None, "text": str(warning)}


class _Logged(NamedTuple):
    state: PathState
    quiet_until: float


class Reporter:
    def __init__(self, log: deque[str]) -> None:
        self._log = log
        self._conditions: dict[int, Conditions] = {}  # as last logged, by hop
        self._quiet_until: dict[HopWarning, float] = {}
        self._differing: Counter[int] = Counter()
        self._paths: dict[tuple[int, int], _Logged] = {}  # by hop and number

    def report(self, connections: list[Connection], hops: Iterable[int], now: float) -> None:
        for hop in hops:
            conditions, logged = worst_conditions(connections, hop, now), self._conditions.get(hop)
            differs = logged is not None and conditions.differs_much_from(logged)
            self._differing[hop] = self._differing[hop] + 1 if differs else 0
            is_news = logged is None or self._differing[hop] >= LASTING_LOOKS
            if is_news and conditions.loss is not None:
                self._conditions[hop], self._differing[hop] = conditions, 0
                self._log.append(f"hop {hop}: {conditions}")
        for warning in warnings(connections, now):
            if now >= self._quiet_until.get(warning, -math.inf):
                self._quiet_until[warning] = now + REMINDER_SECONDS
                self._log.append(f"warning: {warning}")

    def report_paths(self, hop: int, paths: Iterable[PathConditions], now: float) -> None:
        """One that flaps is logged only now and then, but its last state always is."""
        for path in paths:
            logged = self._paths.get((hop, path.number), _Logged(PathState.DOWN, -math.inf))
            if path.state is not logged.state and now >= logged.quiet_until:
                pause = PATH_QUIET_SECONDS * (logged.state is not PathState.DOWN)
                self._paths[hop, path.number] = _Logged(path.state, now + pause)
                level = "error: " * (path.state is PathState.ELSEWHERE)
                news = f"path {path.number} ({path.name}) {_PATH_NEWS[path.state]}"
                self._log.append(f"{level}hop {hop}: {news}")
