"""How far a share of missed datagrams, measured on one recording, may be from the link's own.

Losses come in outages, so the sample is the outages and not the packets. The interval is that of
Fay and Feuer for a weighted sum of Poisson counts. It is widened where the parts of the recording
differ by more than chance, as they do when outages come in spells.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...lab.excerpt import Recording

FEWEST_OUTAGES = 30
"""With fewer, the interval is wider than the differences between good settings."""

_Z = NormalDist().inv_cdf(0.975)
_PARTS = 20
_LONGER = 4  # found by simulation, with outages of geometric length


class Range(NamedTuple):
    """A 95% confidence interval."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{percent(self.low)} to {percent(self.high)}"


def percent(share: float) -> str:
    """To two digits, which is all that a recording supports, but to a tenth at least."""
    digits = 2 + (share >= 0.1)
    return np.format_float_positional(100 * share, digits, fractional=False, trim="-") + "%"


def likely_range(missed: float, recording: Recording) -> Range:
    """Which outages cost the misses is not known. The longest are blamed, since that rests the
    figure on the fewest, and so gives the widest interval."""
    starts, lengths = recording.outages()
    order = np.argsort(-lengths, kind="stable")
    shares = lengths[order] / recording.seconds
    blamed = np.clip(missed - (np.cumsum(shares) - shares), 0, shares)
    parts = (starts[order] / recording.seconds * _PARTS).astype(np.int64)
    variance = max((blamed**2).sum(), _PARTS * np.bincount(parts, blamed, _PARTS).var(ddof=1))
    # The upper end allows for one more outage, which the recording may just have missed. The
    # fewer it holds, the longer that one may be than any of them.
    usual = shares.mean() if len(shares) else recording.interval / recording.seconds
    one_more = max(blamed.max(initial=0), usual) * (1 + _LONGER / (len(shares) + 1))
    return Range(
        _gamma_quantile(missed, variance, -_Z),
        min(1.0, _gamma_quantile(missed + one_more, variance + one_more**2, _Z)),
    )


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By the approximation of Wilson and Hilferty."""
    if not mean:
        return 0.0
    spread = variance / (9 * mean**2)
    return float(mean * max(0.0, 1 - spread + z * math.sqrt(spread)) ** 3)
