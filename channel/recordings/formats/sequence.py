"""From the sequence numbers that were seen to the packets that were not."""

import numpy as np

from ..trace import Flags, Floats, Integers, check_length

WRAP = 1 << 16
MAX_LATE = 3000  # a number further behind than this is taken to be ahead, past a wrap
MAX_REPEATED = 0.25  # a larger share of repeated numbers is not one stream's duplicates

_RESTART_WINDOW = 8
_STRAY_DISTANCE = 50


def steps_between(numbers: Integers) -> Integers:
    """How far each 16-bit number lies after the one before: negative if it came late."""
    steps: Integers = (np.diff(numbers) + MAX_LATE) % WRAP - MAX_LATE
    return steps


def counted_on(numbers: Integers, arrived: Flags) -> Integers:
    """The numbers without wraps. macOS wraps them in replies only, and some tools never do."""
    if (arrived & (numbers >= WRAP)).any():
        return numbers
    return np.cumsum(np.concatenate((numbers[:1] % WRAP, steps_between(numbers))))


def counts_up(numbers: Floats) -> bool:
    """Whether they mostly rise by one, as the numbers of packets do."""
    return len(numbers) > 2 and not (numbers % 1).any() and np.mean(np.diff(numbers) == 1) > 0.6


def skips(numbers: Floats) -> bool:
    """Whether they count up, and leave some out. Whatever they are called, that may be loss."""
    return counts_up(numbers) and np.diff(numbers).min() > 0 and np.diff(numbers).max() > 1


def repeats(numbers: Integers) -> Flags:
    """Whether each number has occurred before."""
    if (numbers[1:] > numbers[:-1]).all():
        return np.zeros(len(numbers), np.bool_)
    repeated = np.ones(len(numbers), np.bool_)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    return repeated


def restarts(numbers: Integers) -> Integers:
    """The places at which the numbers start again, as those of a new run do."""
    falls = np.flatnonzero(numbers[1:] < numbers[:-1]) + 1
    if not len(falls):
        return falls
    counted = counted_on(numbers, np.ones(len(numbers), np.bool_))
    leaps = counted[falls] - counted[falls - 1]
    # A fall to the very start from far above is too exact to be an outage that spans a wrap.
    far = (numbers[falls] <= 1) & (abs(leaps) > MAX_LATE)
    # A late packet fills a hole, but a new run goes on with numbers that are used up.
    used = np.concatenate(([0], np.cumsum(repeats(counted) | (counted < counted[0]))))
    ends = np.minimum(falls + np.clip(1 - leaps, 1, _RESTART_WINDOW), len(numbers))
    again = (leaps < 0) & (used[ends] - used[falls] > np.maximum((ends - falls) // 2, 1))
    starts: Integers = falls[far | again]
    return starts


def strays(numbers: Integers, arrived: Flags) -> Flags:
    """Lone numbers far from their neighbours, as a torn line makes. Late arrivals are none."""
    stray = np.zeros(len(numbers), np.bool_)
    leaps = np.flatnonzero(abs(np.diff(numbers[:-1])) > _STRAY_DISTANCE) + 1
    away, across = numbers[leaps] - numbers[leaps - 1], numbers[leaps + 1] - numbers[leaps - 1]
    late = arrived[leaps] & (away < 0) & (away >= -MAX_LATE)
    far = np.minimum(away % WRAP, -away % WRAP) > _STRAY_DISTANCE
    stray[leaps] = far & ~late & (across > 0) & (across < _STRAY_DISTANCE)
    return stray


def filled_in(numbers: Integers, known: Flags) -> Integers:
    """With each number that is not known taken to follow the one before."""
    if known.all():
        return numbers
    places = np.arange(len(numbers))
    anchors = np.maximum.accumulate(np.where(known, places, known.argmax()))
    filled: Integers = numbers[anchors] + places - anchors
    return filled


def missing(arrived: Integers, first: int, last: int) -> Flags:
    """For each number from `first` to `last`, whether it is absent from `arrived`."""
    check_length(last - first + 1)
    lost = np.ones(last - first + 1, np.bool_)
    lost[arrived[(arrived >= first) & (arrived <= last)] - first] = False
    return lost
