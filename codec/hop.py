"""One-hop codes, and how two of them join into a `Code`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .code import Code, Symbol, Term

Tap = tuple[int, int, int]
"""`(parity, lag, row)`: one term of one parity, which is a 1 in the paper's matrix P_lag."""


@dataclass(frozen=True)
class Hop:
    """A one-hop code: its parities, and the slots that each row takes to repair after a burst."""

    parities: tuple[Symbol, ...]
    delays: tuple[int, ...]

    @classmethod
    def from_taps(cls, taps: Iterable[Tap], delays: Iterable[int]) -> "Hop":
        """Gather the terms of each parity, by lag. A parity that has none is left out."""
        terms: dict[int, list[Term]] = {}
        for parity, lag, row in sorted(taps):
            terms.setdefault(parity, []).append((lag, row))
        return cls(tuple(map(tuple, terms.values())), tuple(delays))


def diagonal(lag: int, first_row: int, width: int) -> list[Tap]:
    """An identity matrix: `width` rows from `first_row` feed the first `width` parities."""
    return [(parity, lag, first_row + parity) for parity in range(width)]


def join(
    b1: int,
    b2: int,
    T: int,
    construction: str,
    hop1: Hop,
    hop2: Hop,
    added: Mapping[int, Symbol] | None = None,
) -> Code:
    """The relay passes each row on once hop 1 is sure to have it, XORed with any terms `added`."""
    added = added or {}
    relay = tuple(((delay, row), *added.get(row, ())) for row, delay in enumerate(hop1.delays))
    return Code(
        b1, b2, T, construction, hop1.parities, relay, hop2.parities, hop1.delays, hop2.delays
    )
