"""Elimination over GF(2). A vector is an int, with one bit for each unknown."""

from collections.abc import Iterable, Iterator, Sequence


class Span:
    """Every XOR of the vectors added so far, kept as a basis with distinct top bits."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._basis: dict[int, int] = {}
        for vector in vectors:
            self.add(vector)

    def add(self, vector: int) -> bool:
        """Returns whether it was new."""
        if rest := self.reduce(vector):
            self._basis[rest.bit_length()] = rest
        return rest != 0

    def __contains__(self, vector: int) -> bool:
        return not self.reduce(vector)

    def reduce(self, vector: int) -> int:
        """What is left once the basis has cancelled as many top bits as it can."""
        while pivot := self._basis.get(vector.bit_length()):
            vector ^= pivot
        return vector

    def basis(self) -> list[int]:
        """By rising top bit."""
        return sorted(self._basis.values())


class Combinations:
    """Finds which of some vectors XOR to a wanted one. Earlier vectors are preferred."""

    def __init__(self, vectors: Sequence[int]) -> None:
        # Below its own bits, each vector carries a bit for its place, and so does every sum.
        self._places, self._span = len(vectors), Span()
        for place, vector in enumerate(vectors):
            rest = self._span.reduce(vector << self._places | 1 << place)
            if rest >> self._places:
                self._span.add(rest)

    def of(self, wanted: int) -> int:
        """One bit for the place of each vector to take, or 0 if no XOR of them gives it."""
        rest = self._span.reduce(wanted << self._places)
        return 0 if rest >> self._places else rest


def ones(vector: int) -> Iterator[int]:
    """The places of its set bits, lowest first."""
    while vector:
        lowest = vector & -vector
        yield lowest.bit_length() - 1
        vector ^= lowest


def dot(first: int, second: int) -> int:
    return (first & second).bit_count() & 1
