"""The `mixed` construction: a code close to the bound for every triple.

Each hop runs a `Layout`, and the rows that are slowest on one hop are fastest on the other. As in
the paper, u is the longer burst, v the shorter, and T - v = p*u + q. The hop with the longer burst
limits the rate: each of its parities carries p rows, and with a window of q also q/u of a fast
row. But windows make its rows slower, and the other hop has to make that time up. So it gets as
few windows as k rows need, and the other hop is fitted to the time that is left.

Nodes derive the code from (b1, b2, T) alone. Any change to what this module builds is a change to
the packet format.
"""

from fractions import Fraction
from math import ceil

from .code import MAX_T, Code, rate_bound
from .hop import Hop, join
from .layout import Layout, fit_layout

# All n symbols share one packet, and a slot's data is padded to a multiple of k. So the search
# stops at a modest k, and goes on only while the rate falls short of this share of the bound.
USUAL_MAX_K = 48
ENOUGH_OF_BOUND = Fraction(95, 100)


def mixed_code(b1: int, b2: int, T: int) -> Code:
    u, v = max(b1, b2), min(b1, b2)
    longer, shorter = _best_pair(u, v, T)
    long_hop, short_hop = longer.build(), _slowest_first(shorter.build())
    hops = (short_hop, long_hop) if b1 <= b2 else (long_hop, short_hop)
    return join(b1, b2, T, "mixed", *hops)


def _best_pair(u: int, v: int, T: int) -> tuple[Layout, Layout]:
    """The layouts with the highest rate; among equals, those with the fewest rows."""
    p = (T - v) // u
    best, rate = _pair(u, v, T, p, 1), Fraction(p, p + 1)
    assert best, "one parity with no window always carries p rows"
    enough = ENOUGH_OF_BOUND * rate_bound(u, v, T)
    for k in range(p + 1, MAX_T + 1):
        if k > USUAL_MAX_K and rate >= enough:
            break
        n = ceil(k / rate) - 1  # The largest that improves on `rate`.
        while pair := _pair(u, v, T, k, n - k):
            best, rate = pair, Fraction(k, n)
            n -= 1
    return best


def _pair(u: int, v: int, T: int, k: int, parities: int) -> tuple[Layout, Layout] | None:
    """Layouts for the hops with the longer and the shorter burst, if `k` rows fit on both."""
    p, q = divmod(T - v, u)
    fast = k - p * parities
    if fast * u > parities * q:
        return None
    wide = -(-fast * u // q) if fast else 0
    longer = Layout(u, k, fast, (0,) * (parities - wide) + (q,) * wide)
    shorter = fit_layout(v, parities, [T - delay for delay in reversed(longer.delays())])
    return (longer, shorter) if shorter else None


def _slowest_first(hop: Hop) -> Hop:
    """Reverse the rows, and the parities too, so that neighbouring rows still feed neighbours."""
    last_row = len(hop.delays) - 1
    taps = (
        (parity, lag, last_row - row)
        for parity, terms in enumerate(reversed(hop.parities))
        for lag, row in terms
    )
    return Hop.from_taps(taps, reversed(hop.delays))
