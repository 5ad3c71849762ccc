"""Finds the parities of one diagonal on one hop.

There is a *receiver* for each position of a burst. Parities are chosen in turn, each to suit all
the receivers whose burst is over. To one that lacks the symbol which is then due, the parity must
give that symbol. To any other that lacks something it should be new, and it must be if that
receiver has no parity to spare. All these wishes are linear equations in the parity's bits.

Nodes derive the code from (b1, b2, T) alone. Any change to what this module finds is a change to
the packet format.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import TypeVar

from ..span import Span, dot

_Found = TypeVar("_Found")
Search = Generator[None, None, _Found]
"""Work that pauses after every small step, and returns what it has found."""

MAX_ATTEMPTS = 256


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
    for attempt in range(MAX_ATTEMPTS):
        if parities := (yield from _attempt(schedule, due, opening, attempt)):
            return parities
    raise LookupError(f"no parities were found for {schedule}")


class _Receiver:
    def __init__(self, start: int, schedule: Schedule) -> None:
        self.clear_from = start + schedule.burst
        self.blind = [1 << lost for lost in range(start, min(schedule.k, self.clear_from))]
        """A basis of the vectors that are orthogonal to all that it knows."""

    def lacks(self, vector: int) -> bool:
        return any(dot(blind, vector) for blind in self.blind)

    def learn(self, vector: int) -> None:
        seen = [blind for blind in self.blind if dot(blind, vector)]
        if seen:
            unseen = [blind for blind in self.blind if blind not in seen]
            self.blind = unseen + [blind ^ seen[0] for blind in seen[1:]]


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


def _attempt(
    schedule: Schedule, due: Sequence[int], opening: Sequence[int], attempt: int
) -> Search[list[int] | None]:
    receivers = [_Receiver(start, schedule) for start in range(schedule.k)]
    parities: list[int] = []
    for index, wanted in enumerate(due):
        time = schedule.first_parity + index
        listening = [each for each in receivers if each.blind and each.clear_from <= time]
        if index < len(opening):
            parity = opening[index]
        else:
            parity = _choose(listening, wanted, schedule.reach(index), attempt)
        parities.append(parity)
        for receiver in listening:
            receiver.learn(parity)
        yield
        if any(len(receiver.blind) > len(due) - len(parities) for receiver in listening):
            return None
    return parities


def _choose(receivers: list[_Receiver], due: int, reach: int, attempt: int) -> int:
    equations, others = _Equations(reach), []
    for receiver in receivers:
        if receiver.lacks(due):
            for blind in receiver.blind:
                equations.demand(blind, dot(blind, due))
        else:
            others.append(receiver)

    def shuffled(number: int) -> bytes:
        """A sort key: no order at first, then another for each attempt, the same everywhere."""
        return sha256(b"%d %d %d" % (attempt, due, number)).digest() if attempt else b""

    # Whoever lacks the most has the fewest parities to spare.
    for receiver in sorted(others, key=lambda each: (-len(each.blind), shuffled(each.clear_from))):
        for blind in sorted(receiver.blind, key=shuffled):
            if equations.demand(blind, 1):
                break
    return equations.solve()
