"""Fits groups of parity to the loss that a hop has shown."""

import math
from typing import NamedTuple

from ....codec.groups import MAX_PARITIES
from ...path.losses import LossHistory
from ..records import USUAL_MAX_MEMBERS
from .groups import GroupShape

ACCEPTED_LOSS = 0.0002
"""The share of records that scattered loss may still take."""

USUAL_PARITY, PARITY_FOR_LOSS, MOST_FOR_OUTAGES = 1 / 3, 5, 1 / 2
"""Parity may be a third, or five times the loss. Past a half, it gains little against outages."""

SHORTEST_SPACING = 0.0005
"""Between a group's members. A timer cannot keep any finer."""
_HEADERS = 1.15  # what a parity costs on the wire, for each byte of a usual datagram


class Demand(NamedTuple):
    window: float
    """A group's parities leave within this time of its first member."""
    rate: float
    """Records a second."""
    jitter: float
    max_overhead: float | None
    against_outages: bool


def fit_groups(losses: LossHistory, demand: Demand) -> GroupShape:
    scatter, loss = losses.scattered_share, losses.share
    for_outages = min(MOST_FOR_OUTAGES, PARITY_FOR_LOSS * loss)
    affordable = min(1.0, max(USUAL_PARITY, for_outages, PARITY_FOR_LOSS * scatter))

    spacing, rounds, accepted = SHORTEST_SPACING, USUAL_MAX_MEMBERS, ACCEPTED_LOSS
    if demand.against_outages:
        # Each round adds as many members as there are parities. Some time is kept in hand,
        # because records do not come at the very moment when a group could take them.
        outlasting = int(demand.window / (losses.longest_outage + demand.jitter + spacing) - 0.5)
        rounds = min(rounds, max(outlasting, math.ceil(1 / affordable)))
        spacing = demand.window / (rounds + min(0.5, rounds / 6))
        # A large group loses more to an outage that is too long, so scatter must matter beside it.
        accepted = max(accepted, (loss - scatter) / 10)

    if demand.max_overhead is not None:  # the allowance then leaves some groups bare
        affordable = min(affordable, demand.max_overhead / _HEADERS)
    offered = int(demand.rate * (demand.window - spacing)) + 1
    parities, most_members = 1, USUAL_MAX_MEMBERS
    while True:
        members = min(most_members, parities * rounds, offered)
        if scatter * _at_least(parities, members + parities - 1, scatter) <= accepted:
            break
        if parities < MAX_PARITIES and parities + 1 <= affordable * min(most_members, offered):
            parities += 1
        elif parities == MAX_PARITIES and parities <= affordable * (members - 2):
            most_members = members - 2
        else:
            break
    return GroupShape(spacing, parities, most_members, demand.against_outages)


def parity_ratio(shape: GroupShape, window: float, rate: float) -> float:
    """About how many parities such groups send for each record."""
    members = min(
        shape.max_members,
        shape.abreast * max(1, int(window / shape.spacing)),
        int(rate * max(0.0, window - shape.spacing)) + 1,
    )
    return shape.parities / members


def _at_least(count: int, packets: int, chance: float) -> float:
    """The chance that so many of these packets are lost."""
    fewer = (
        math.comb(packets, lost) * chance**lost * (1 - chance) ** (packets - lost)
        for lost in range(count)
    )
    return 1 - sum(fewer)
