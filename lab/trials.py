"""Tries modes and settings on a recording, with the real nodes on the virtual clock."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from random import Random

from .. import UsageError
from ..channel.proxy.loss import TimedReplay
from ..nodes.fixed.planner import Traffic, plan_fixed
from ..nodes.path.acknowledger import PROMPT_SECONDS
from ..nodes.path.losses import CLEAN_SECONDS
from ..nodes.session.terms import DEFAULT_JITTER_US, EagerTerms, FixedTerms, Terms
from .excerpt import Recording
from .flows import steady
from .simulation import Outcome, Scenario, lossy_hops, sample, simulate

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
_SCATTER_CODES = [(0.05, 2), (0.15, 2), (0.1, 3)]  # such a share, and any so many slots

# What a simulation costs, in steps of about the time that one eager datagram takes.
QUICK_EFFORT, THOROUGH_EFFORT = 5000, 40_000

_MEMORY = CLEAN_SECONDS + 1  # by then a sender has forgotten a loss


@dataclass(frozen=True)
class Trial:
    terms: Terms
    missed: float
    """The share of all datagrams."""
    overhead: float
    """In both directions, on the hop that has more."""
    clean_overhead: float
    sampled: bool


def candidates(
    deadline_us: int,
    traffic: Traffic,
    two_hops: bool,
    jitter_us: int | None,
    is_scattered: bool = False,
) -> list[Terms]:
    """`is_scattered` says that the loss often comes in several short runs within a deadline."""

    def jitter(mode: str) -> int:
        return DEFAULT_JITTER_US[mode] if jitter_us is None else jitter_us

    found = list[Terms](_eager(deadline_us, 1e6 / traffic.rate, two_hops, jitter("eager")))
    with contextlib.suppress(UsageError):
        found.insert(0, EagerTerms.self_tuning(deadline_us, jitter("eager")))
    for share, scatter in [*zip(_OUTAGE_SHARES, repeat(1)), *_SCATTER_CODES * is_scattered]:
        outage = round(share * deadline_us)
        with contextlib.suppress(UsageError):
            outages = (outage, outage * two_hops)
            found.append(plan_fixed(outages, deadline_us, jitter("fixed"), traffic, scatter))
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
            terms = EagerTerms((0, 0), deadline_us, jitter_us, parities)
            if members2 is not None:
                terms = replace(
                    terms, outages_us=(0, longest_outage(terms.due_us(2), members2, parities))
                )
            first = longest_outage(terms.due_us(1), members1, parities)
            yield replace(terms, outages_us=(first, terms.outages_us[1]))


def run_trial(
    terms: Terms, recording: Recording, traffic: Traffic, delay: float, effort: int
) -> Trial:
    steps = traffic.rate * (1 + traffic.size / 3000)
    if isinstance(terms, FixedTerms):
        steps = steps / 4 + (1.5 + terms.code.n / 10) * 1e6 / terms.slot_us
    clean = sample(terms, traffic, delay=delay)
    calm = clean.two_way_overheads
    if not recording.unprotected():
        return Trial(terms, 0.0, max(calm), max(calm), False)

    # Clean stretches matter to parity that is fitted to the loss, and to the savings under a cap.
    remembers = isinstance(terms, EagerTerms) and (
        terms.max_overhead is not None or not clean.watch.always_resent
    )
    excerpt, sampled = recording.excerpt(effort / steps, _MEMORY * remembers)
    outcome = _replay(terms, excerpt, traffic, delay)
    if not (remembers or terms.promised) and outcome.watch.saw_parity:  # as a dense stream gets
        remembers = True
        excerpt, sampled = recording.excerpt(effort / steps, _MEMORY)
        outcome = _replay(terms, excerpt, traffic, delay)

    # What the excerpt shows of the loss that could be repaired holds for all of that loss.
    repairable = excerpt.unprotected() - excerpt.floor()
    scale = (recording.unprotected() - recording.floor()) / repairable if repairable else 1.0
    beyond_floor = max(0.0, outcome.missed / traffic.rate - excerpt.floor())
    missed = (recording.floor() + beyond_floor * scale) / recording.seconds

    def scale_of(hop: int, memory: float) -> float:
        part = excerpt.remembered(hop, memory)
        return recording.remembered(hop, memory) / part if part else 1.0

    def overhead(hop: int) -> float:
        """Copies cost in proportion to the loss. Fitted parity and prompt acknowledgements cost
        for as long as it is remembered."""
        share = outcome.probe.sent / traffic.rate / recording.seconds
        onwards = outcome.overheads[hop] - clean.overheads[hop]
        back = outcome.two_way_overheads[hop] - calm[hop] - onwards
        extras = (
            (onwards, scale_of(hop, _MEMORY) if remembers else scale),
            (back, scale_of(hop, PROMPT_SECONDS)),
        )
        return calm[hop] + sum(max(0, extra) * min(1, share * times) for extra, times in extras)

    return Trial(terms, min(1.0, missed), max(overhead(0), overhead(1)), max(calm), sampled)


def _replay(terms: Terms, excerpt: Recording, traffic: Traffic, delay: float) -> Outcome:
    # The sender first gets to know the path. At the end, only what follows a gap reveals it.
    lead_in = math.ceil((2 * excerpt.deadline + 2 * delay) / excerpt.interval)
    run_out = math.ceil((3 * excerpt.deadline + 2 * delay) / excerpt.interval)
    seconds = lead_in * excerpt.interval + excerpt.seconds + excerpt.deadline

    def replay(hop: int, dice: Random) -> TimedReplay:
        lost = bytes(lead_in) + excerpt.lost[hop].tobytes() + bytes(run_out)
        return TimedReplay(lost, 1000 * excerpt.interval)

    losses = (partial(replay, 0), partial(replay, 1))
    return simulate(terms, Scenario(lossy_hops(losses, delay), [steady(traffic, seconds)]))


def capped(trial: Trial, max_overhead: float) -> EagerTerms | None:
    """Its terms, with repair held to what headers and acknowledgements leave of `max_overhead`."""
    cap = math.floor(100 * (max_overhead - trial.clean_overhead)) / 100
    if cap <= 0 or not isinstance(trial.terms, EagerTerms):
        return None
    return replace(trial.terms, max_overhead=cap)
