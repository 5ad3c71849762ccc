"""Chooses among a hop's paths, and changes nothing. Nobody sets a weight: a packet takes the path
that costs it least.

A cost is a time: the path's own delay beyond the fastest's, its wait, and a charge for its loss.
What is sent adds to the wait, so a stream that is too wide for one path spills onto the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from ..monitoring.conditions import PathState
from .path import Path

STICKINESS = 0.002
"""A stream does not leave its path for less, because every move reorders it."""
SLIGHT_LOSS = 0.005
"""Less than this is hardly worth a move."""

# In deadlines.
LOSS_COST = 1.0
"""Loss that a retransmission can make good is charged at its share of this."""
DOUBLED_LOSS_COST = 1 / 8
"""Loss that none can make good is charged so much, each time that it doubles beyond slight."""
RESERVE_COST, RESERVE_SLOPE = 1 / 2, 1 / 8
"""The least for a path that is metered, or has lately been later than the deadline, so that it
takes only what would otherwise be at risk. The slope still tells two such paths apart."""
SAME_PATH_COST = 1 / 3
"""For a repair, which may share its original's fate."""


@dataclass(slots=True)
class Routes:
    usable: list[Path]
    """Those that are trusted with traffic, even if they have been silent for a while."""
    main: Path
    """The one that took data last."""
    busiest: Path


class Forecast(NamedTuple):
    """For a packet that is sent on this path now."""

    path: Path
    delay: float
    """How much of the deadline it would take, if it is not lost."""
    cost: float


class Choice(NamedTuple):
    path: Path
    room: float
    lead: float
    """After so many bytes, another is better."""


_cost_of = attrgetter("cost")


def lag(path: Path, routes: Routes) -> float:
    """How much of the deadline the path takes when empty, beyond the fastest's own delay."""
    return max(0.0, path.own_delay - _least_delay(routes.usable))


def forecasts(routes: Routes, size: int, now: float) -> list[Forecast]:
    """For a packet of this size, the cheapest first."""
    least, found = _least_delay(routes.usable), []
    for path in routes.usable:
        own = path.own_delay - least + size / path.bottleneck.rate
        delay = own + path.wait(now)
        cost = delay + path.bottleneck.unsteadiness + _loss_cost(path, own, routes.main, now)
        cost += max(0.0, path.overdue(now) - path.deadline)  # so long a silence is no hiccup
        cost -= STICKINESS * (path is routes.main)
        if path.metered or path.delay.peak > path.deadline:
            cost = max(cost, RESERVE_COST * path.deadline + RESERVE_SLOPE * cost)
        found.append(Forecast(path, delay, cost))
    return sorted(found, key=_cost_of)


def for_data(
    options: Sequence[Forecast], backlog: int, time_left: float, now: float
) -> Choice | None:
    """None if the next datagram had better wait for a path that is full. That one would have to
    carry the whole `backlog`, and is charged for it."""
    rooms = {each.path: each.path.room(now) for each in options}
    ranked = [
        each._replace(cost=each.cost + backlog / each.path.bottleneck.rate)
        if rooms[each.path] <= 0
        else each
        for each in options
    ]
    best, *others = sorted(ranked, key=lambda each: each.cost)
    path = best.path
    if rooms[path] <= 0:
        return None
    if best.delay > time_left and any(
        rooms[each.path] <= 0 and each.delay < time_left for each in others
    ):
        return None
    lead = others[0].cost - best.cost if others else math.inf
    return Choice(path, rooms[path], lead * path.bottleneck.rate if lead else 0.0)


def for_repair(options: Sequence[Forecast], original: Path, time_left: float) -> list[Forecast]:
    """The best first: another path than the `original` took, if one is fit and in time."""

    def rank(each: Forecast) -> tuple[bool, float]:
        is_avoided = each.path is original or each.path.metered
        return each.delay > time_left, each.cost + SAME_PATH_COST * each.path.deadline * is_avoided

    return sorted(options, key=rank)


def _least_delay(paths: Sequence[Path]) -> float:
    """A metered path does not set the pace, or it would be the only one fast enough."""
    pacers = [path.own_delay for path in paths if path.state is PathState.UP and not path.metered]
    return min(pacers or [path.own_delay for path in paths])


def _loss_cost(path: Path, lag: float, main: Path, now: float) -> float:
    losses, deadline = path.losses, path.deadline
    if max(0.0, lag) + path.answer_time < deadline:
        return LOSS_COST * deadline * losses.share
    # Parity guards a stream best while it stays on one path. So it leaves only for one that loses
    # half as much, and not for a usual outage, which is over before it is known.
    is_held = path is main and losses.has_outages
    share = path.unpromised_loss / (1 + is_held)
    cost = DOUBLED_LOSS_COST * deadline * math.log2(1 + share / SLIGHT_LOSS)
    if is_held:
        silence = 2 * (losses.longest_outage + path.ack_delay)  # of data, and then of its answer
        cost -= min(path.overdue(now), silence, deadline)
    return cost
