"""From outages and a deadline in milliseconds, to the slot and code that send the fewest bytes.

An outage of D ms covers at most ceil((D + jitter + easing) / slot) slots, whatever its phase.
The deadline holds T + 1 slots, so a clean stretch that long holds the T slots that a code needs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ... import UsageError
from ...channel.wire.packet import DEFAULT_PACKET, HEADER_SIZE, SEAL_SIZE
from ...codec.code import MAX_T, rate_bound
from ...codec.constructions import make_code
from ...codec.scatter.code import smallest_delay
from ..session.terms import (
    EASING_US,
    GUARD_US,
    MAX_DEADLINE_US,
    MAX_JITTER_SLOTS,
    MAX_SLOT_US,
    MIN_SLOT_US,
    FixedTerms,
    ms,
)

_PACKET_HEADERS = HEADER_SIZE + SEAL_SIZE + 12
_IP_AND_UDP = 28
_MOST_CODES_BUILT = 24


@dataclass(frozen=True)
class Traffic:
    rate: float = 500
    """Datagrams a second."""
    size: int = 1000

    def in_lumps(self, rate: float) -> "Traffic":
        """The same bytes, as frames of video bring them."""
        return Traffic(rate, round(self.size * self.rate / rate))


class Candidate(NamedTuple):
    b1: int
    b2: int
    T: int
    slot_us: int


def plan_fixed(
    outages_us: tuple[int, ...],
    deadline_us: int,
    jitter_us: int,
    traffic: Traffic,
    scatter: int = 1,
) -> FixedTerms:
    def cost(candidate: Candidate, rate: float) -> float:
        return _bytes_a_second(rate, candidate.slot_us / 1e6, traffic)

    def least_cost(candidate: Candidate) -> float:
        return cost(candidate, float(rate_bound(candidate.b1, candidate.b2, candidate.T, scatter)))

    best, best_cost = None, math.inf
    # Building a code takes milliseconds, so try them in the order of what the bound allows.
    found = _candidates(outages_us, deadline_us, jitter_us, traffic, scatter)
    candidates = sorted(found, key=least_cost)
    for candidate in candidates[:_MOST_CODES_BUILT]:
        if least_cost(candidate) >= best_cost:
            break
        code = make_code(candidate.b1, candidate.b2, candidate.T, scatter=scatter)
        if (real_cost := cost(candidate, float(code.rate))) < best_cost:
            best, best_cost = FixedTerms.of(code, candidate.slot_us, jitter_us), real_cost
    if best is None:
        smallest = smallest_deadline_us(outages_us, jitter_us, scatter)
        mend = (
            "--mode eager may do it, and "
            f"the smallest --deadline-ms that works in fixed mode is {ms(smallest)}"
        )
        if smallest > MAX_DEADLINE_US:
            mend = "ask for shorter ones"
        raise UsageError(
            f"outages of {ms(outages_us[0])} and {ms(outages_us[1])} ms cannot be repaired in "
            f"{ms(deadline_us)} ms; {mend}"
        )
    return best


def smallest_deadline_us(outages_us: tuple[int, ...], jitter_us: int, scatter: int = 1) -> int:
    """Rounded up to a tenth of a millisecond."""
    span1, span2 = (outage + jitter_us + EASING_US for outage in outages_us)
    shortest = _shortest_slot(jitter_us)
    coding = min(
        (b1 + b2 + 1) * max(shortest, -(-span1 // b1), -(-span2 // b2))
        for b1 in range(scatter, MAX_T)
        for b2 in range(scatter, MAX_T + 1 - b1)
    )
    return -(-(coding + 2 * jitter_us + GUARD_US) // 100) * 100


def _shortest_slot(jitter_us: int) -> int:
    return max(MIN_SLOT_US, -(-jitter_us // MAX_JITTER_SLOTS))


def _candidates(
    outages_us: tuple[int, ...], deadline_us: int, jitter_us: int, traffic: Traffic, scatter: int
) -> Iterator[Candidate]:
    coding_us, period_us = deadline_us - 2 * jitter_us - GUARD_US, 1e6 / traffic.rate
    for T in range(2, MAX_T + 1):
        longest = min(MAX_SLOT_US, coding_us // (T + 1))
        # A slot that always holds the same number of datagrams pads no parity.
        even = int(longest // period_us * period_us)
        for slot in sorted({longest, even}):
            if slot >= _shortest_slot(jitter_us):
                b1, b2 = (-(-(outage + jitter_us + EASING_US) // slot) for outage in outages_us)
                if smallest_delay(b1, b2, scatter) <= T:
                    yield Candidate(b1, b2, T, slot)


def _bytes_a_second(code_rate: float, slot: float, traffic: Traffic) -> float:
    """An estimate for one hop. A parity is as wide as the fullest slot among its terms."""
    fewest, chance_of_more = divmod(traffic.rate * slot + 1e-6, 1)
    parity_share = 1 / code_rate - 1
    terms = 1 / parity_share + 1
    fullest = fewest + 1 - (1 - max(chance_of_more, 0.05 * min(fewest, 1))) ** terms
    content: float = (traffic.size + 6) * (traffic.rate * slot + parity_share * fullest)
    packets = max(1.0, content / (DEFAULT_PACKET - _PACKET_HEADERS) + 0.5)
    return (content + packets * (_PACKET_HEADERS + _IP_AND_UDP)) / slot
