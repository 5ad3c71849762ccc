"""How long the bursts of a recording are, and the gaps between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .trace import Flags, Integers


def run_lengths(lost: Flags) -> tuple[Integers, Integers]:
    """The lengths of the bursts and of the gaps, in order. The runs at both ends count."""
    if not len(lost):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    changes = np.flatnonzero(lost[1:] != lost[:-1]) + 1
    lengths = np.diff(changes, prepend=0, append=len(lost)).astype(np.int64, copy=False)
    first_burst = 0 if lost[0] else 1
    return lengths[first_burst::2], lengths[1 - first_burst :: 2]


def shares_reaching(lengths: Integers) -> tuple[Integers, NDArray[np.float64]]:
    """Each length that occurs, and the share of the runs that are at least so long."""
    distinct, counts = np.unique(lengths, return_counts=True)
    return distinct, counts[::-1].cumsum()[::-1] / len(lengths)


@dataclass(frozen=True)
class Spread:
    """A summary of lengths. Each percentile is a length that occurred."""

    mean: float
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, lengths: Integers, unit: float = 1) -> "Spread":
        ranked = np.percentile(lengths, [50, 90, 99, 100], method="inverted_cdf")
        return cls(*(value * unit for value in (float(lengths.mean()), *ranked.tolist())))
