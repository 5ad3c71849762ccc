"""From the sequence numbers that were seen to the packets that were not."""

import numpy as np

from ..trace import Flags, Integers, check_length

WRAP = 1 << 16
MAX_LATE = 3000  # a number further behind than this is taken to be ahead, past a wrap


def steps_between(numbers: Integers) -> Integers:
    """How far each 16-bit number lies after the one before: negative if it came late."""
    steps: Integers = (np.diff(numbers) + MAX_LATE) % WRAP - MAX_LATE
    return steps


def unwrap(numbers: Integers) -> Integers:
    """16-bit numbers as they would be had the counter never wrapped."""
    return np.cumsum(np.concatenate((numbers[:1], steps_between(numbers))))


def missing(arrived: Integers, first: int, last: int) -> Flags:
    """For each number from `first` to `last`, whether it is absent from `arrived`."""
    check_length(last - first + 1)
    lost = np.ones(last - first + 1, np.bool_)
    lost[arrived - first] = False
    return lost
