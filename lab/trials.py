"""Tries modes and settings on a recording, with the real nodes on the virtual clock."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from .. import UsageError
from ..channel.proxy.loss import TimedReplay
from ..nodes.fixed.planner import Traffic, plan_fixed
from ..nodes.session.terms import DEFAULT_JITTER_US, EagerTerms, FixedTerms, Terms
from .excerpt import Recording
from .simulation import Scenario, sample, simulate

# Members in a group on each hop, and the parities that it gets. None leaves hop 2 nearly bare.
_GROUPS_FOR_ONE_HOP = [(m, None, 1) for m in (1, 2, 3, 4, 6, 10)] + [
    (m, None, 2) for m in (2, 4, 8)
]
_GROUPS_FOR_TWO_HOPS = [
    *((m1, m2, 1) for m1, m2 in ((1, 2), (1, 4), (2, 2), (2, 3), (2, 4), (3, 3), (3, 4), (4, 2))),
    *((m, m, 1) for m in (4, 6, 10)),
    *((m, m, 2) for m in (4, 8)),
    (8, 8, 3),
]
_OUTAGE_SHARES = (0.08, 0.15, 0.25, 0.35)  # of the deadline, for fixed mode

# What a simulation costs, in steps of about the time that one eager datagram takes.
QUICK_EFFORT, THOROUGH_EFFORT = 5000, 40_000


@dataclass(frozen=True)
class Trial:
    terms: Terms
    missed: float
    """The share of all datagrams."""
    overhead: float
    """On the hop that has more."""
    sampled: bool


def candidates(
    deadline_us: int, traffic: Traffic, two_hops: bool, jitter_us: int | None
) -> list[Terms]:
    def jitter(mode: str) -> int:
        return DEFAULT_JITTER_US[mode] if jitter_us is None else jitter_us

    found = list[Terms](_eager(deadline_us, 1e6 / traffic.rate, two_hops, jitter("eager")))
    for share in _OUTAGE_SHARES:
        outage = round(share * deadline_us)
        with contextlib.suppress(UsageError):
            found.append(
                plan_fixed((outage, outage * two_hops), deadline_us, jitter("fixed"), traffic)
            )
    return list(dict.fromkeys(found))


def _eager(
    deadline_us: int, period_us: float, two_hops: bool, jitter_us: int
) -> Iterator[EagerTerms]:
    def longest_outage(due_us: int, members: int, parities: int) -> int:
        """The longest, in whole ms, at which this stream still fills such groups."""
        for outage in range(due_us // 1000 * 1000, 0, -1000):
            spacing, (rounds, more) = outage + jitter_us, divmod(members - 1, parities)
            between_rounds = max(math.ceil(spacing / period_us), parities) * period_us
            if rounds * between_rounds + more * period_us + spacing + jitter_us <= due_us:
                return outage
        return 0

    for members1, members2, parities in _GROUPS_FOR_TWO_HOPS if two_hops else _GROUPS_FOR_ONE_HOP:
        with contextlib.suppress(UsageError):
            terms = EagerTerms(0, 0, deadline_us, jitter_us, parities)
            if members2 is not None:
                terms = replace(
                    terms, outage2_us=longest_outage(terms.due_us(2), members2, parities)
                )
            yield replace(terms, outage1_us=longest_outage(terms.due_us(1), members1, parities))


def run_trial(
    terms: Terms, recording: Recording, traffic: Traffic, delay: float, effort: int
) -> Trial:
    steps = traffic.rate * (1 + traffic.size / 3000)
    if isinstance(terms, FixedTerms):
        steps = steps / 4 + (1.5 + terms.code.n / 10) * 1e6 / terms.slot_us
    excerpt, sampled = recording.excerpt(effort / steps)
    clean = sample(terms, traffic).overheads
    if not excerpt.seconds:
        return Trial(terms, 0.0, max(clean), False)
    # The stream runs on past the last loss, because only what follows a gap reveals it.
    seconds = excerpt.seconds + recording.deadline
    clean_end = bytes(math.ceil((3 * recording.deadline + 2 * delay) / excerpt.interval))

    def replay(hop: int, dice: Random) -> TimedReplay:
        return TimedReplay(excerpt.lost[hop].tobytes() + clean_end, 1000 * excerpt.interval)

    losses = (partial(replay, 0), partial(replay, 1))
    outcome = simulate(terms, Scenario(losses, traffic, seconds, delay))

    # What the excerpt shows of the loss that could be repaired holds for all of that loss.
    repairable = excerpt.unprotected() - excerpt.floor()
    scale = (recording.unprotected() - recording.floor()) / repairable if repairable else 1.0
    beyond_floor = max(0.0, outcome.missed / traffic.rate - excerpt.floor())
    weight = seconds * scale / recording.seconds
    overheads = [
        calm + max(0, busy - calm) * min(1, weight)
        for calm, busy in zip(clean, outcome.overheads, strict=True)
    ]
    missed = (recording.floor() + beyond_floor * scale) / recording.seconds
    return Trial(terms, min(1.0, missed), max(overheads), sampled)
