"""Finds the parities of one diagonal on one hop.

There is a *receiver* for each position of a burst. Parities are chosen in turn, each to suit all
the receivers whose burst is over. To one that lacks the symbol which is then due, the parity must
give that symbol. To any other that lacks something it should be new, and it must be if that
receiver has no parity to spare. All these wishes are linear equations in the parity's bits.

They conflict when a receiver has a symbol before it is due while its neighbours do not: the parity
that the neighbours need is then wasted on it. So a receiver is always told what is due last.

Nodes derive the code from (b1, b2, T) alone. Any change to what this module finds is a change to
the packet format.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..span import Span, dot

_Found = TypeVar("_Found")
Search = Generator[None, None, _Found]
"""Work that pauses after every small step, and returns what it has found."""


@dataclass(frozen=True)
class Schedule:
    """Symbol i of `k` is sent at time i, and parity j at time `first_parity` + j."""

    k: int
    first_parity: int
    burst: int

    def reach(self, parity: int) -> int:
        """The symbols that a parity may use, one bit each.

        Those from the first parity's time on must be a burst's length old. So a receiver that
        has hop 1's parity from the relay has the parity's other terms too.
        """
        return (1 << min(self.k, self.first_parity + max(0, parity - self.burst + 1))) - 1


def find_parities(
    schedule: Schedule, due: Sequence[int], opening: Sequence[int] = ()
) -> Search[list[int]]:
    """After any burst, parity j gives `due[j]`, and the last leaves nothing unknown.

    The parities begin with those of `opening`.
    """
    # Above its own bit, each symbol says which of `due` it is in, the soonest in the top bit.
    symbols = [
        sum((vector >> place & 1) << rank for rank, vector in enumerate(reversed(due), schedule.k))
        | 1 << place
        for place in range(schedule.k)
    ]
    receivers = []
    for start in range(schedule.k):
        clear_from = start + schedule.burst
        receivers.append(_Receiver(clear_from, Span(symbols[start:clear_from]).basis()))
    yield
    parities = list(opening)
    for index, wanted in enumerate(due):
        time = schedule.first_parity + index
        listening = [each for each in receivers if each.blind and each.clear_from <= time]
        if index == len(parities):
            parities.append(_choose(listening, wanted, schedule.reach(index)))
        for receiver in listening:
            receiver.learn(parities[index])
        yield
    return parities


@dataclass
class _Receiver:
    clear_from: int
    blind: list[int]
    """A basis of the vectors that are orthogonal to all that it knows, by rising top bit. So the
    first hides what is due last, and only the last can hide what is due next."""

    def learn(self, parity: int) -> None:
        pivot, blind = 0, []
        for vector in self.blind:
            if not dot(vector, parity):
                blind.append(vector)
            elif pivot:
                blind.append(vector ^ pivot)
            else:
                pivot = vector
        self.blind = blind


def _choose(receivers: list[_Receiver], due: int, reach: int) -> int:
    equations, others = _Equations(reach), []
    for receiver in receivers:
        if dot(receiver.blind[-1], due):
            for vector in receiver.blind:
                equations.demand(vector, dot(vector, due))
        else:
            others.append(receiver)
    for receiver in others:  # by position, so that each brings a symbol that is still free
        for vector in receiver.blind:
            if equations.demand(vector, 1):
                break
    return equations.solve()


class _Equations:
    """On the bits of a parity. Each is a vector, with the dot product that it asks for below it."""

    def __init__(self, reach: int) -> None:
        self._reach, self._span = reach, Span()

    def demand(self, vector: int, product: int) -> bool:
        """False, and nothing is added, if that contradicts the earlier ones."""
        rest = self._span.reduce((vector & self._reach) << 1 | product)
        if rest > 1:
            self._span.add(rest)
        return rest != 1

    def solve(self) -> int:
        """With 0 for every bit that is free."""
        parity = 0
        for equation in self._span.basis():
            vector = equation >> 1
            parity |= (dot(vector, parity) ^ equation & 1) << vector.bit_length() - 1
        return parity
