"""The two rate-optimal constructions of Li and Ma. docs/codes.md has the source and its errata.

The names are the paper's: u is the longer burst, v the shorter, and T - v = p*u + q. The hop with
the longer burst runs the RD code. The constructions differ in what the other hop runs, and both
put its slowest rows first, against the RD code's fastest.
"""

from .code import Code, Symbol
from .hop import Hop, Tap, diagonal, join


def singhvi_holds(b1: int, b2: int, T: int, scatter: int = 1) -> bool:
    """The earlier condition of Singhvi et al. For bursts alone, `extended` includes it."""
    b1, b2 = max(b1, scatter), max(b2, scatter)
    spare = T - b1 - b2 - scatter + 1
    return spare >= 0 and spare % max(b1, b2) == 0


def extended_holds(b1: int, b2: int, T: int) -> bool:
    u, v = max(b1, b2), min(b1, b2)
    spare = T - u - v
    return spare >= 0 and spare <= (2 * u - v) * (spare // u)


def profile_holds(b1: int, b2: int, T: int) -> bool:
    u, v = max(b1, b2), min(b1, b2)
    return u + v <= T and v * ((T - v) // u + 1) <= T - u


def bound_argued_unreachable(b1: int, b2: int, T: int) -> bool:
    """Whether section VI argues, in a sketch, that no fixed relay map reaches the bound."""
    return 0 < T - b1 - b2 < min(b1, b2)


def extended_code(b1: int, b2: int, T: int) -> Code:
    """Section III: the SR code, rules (i)-(iv), with its extended delay profile."""
    u, v = max(b1, b2), min(b1, b2)
    p, q = divmod(T - v, u)
    groups = [(p * v + q, u), (p * v, q), *((j * v, u) for j in range(p - 1, 0, -1))]
    taps, delays = _stack(groups)
    folded = _fold(v, q)
    taps += [(parity, (p - 1) * v + lag, u + row) for parity, lag, row in folded]
    sr, rd = Hop.from_taps(taps, delays), _rd_code(u, T - v)

    # The folded copies share parities with the rows from u + q, which are therefore repaired only
    # as XORs with them. The relay sends the same XORs: after hop 1 they are all that it has, and
    # ahead of hop 2 they cancel the copies in its own parities.
    hop1, hop2 = (sr, rd) if b1 <= b2 else (rd, sr)
    added: dict[int, Symbol] = {}
    for parity, lag, row in folded:
        carrier, copied = u + q + parity, u + row
        held = hop1.delays[carrier if b1 <= b2 else copied]
        added[carrier] = (*added.get(carrier, ()), (held + lag, copied))
    return join(b1, b2, T, "extended", hop1, hop2, added)


def profile_code(b1: int, b2: int, T: int) -> Code:
    """Section IV: the SR-2 code, rules (a)-(c), which repairs every row on its own."""
    u, v = max(b1, b2), min(b1, b2)
    p, q = divmod(T - v, u)
    groups = [((p + 1) * v, q), *((j * v, u) for j in range(p, 0, -1))]
    sr, rd = Hop.from_taps(*_stack(groups)), _rd_code(u, T - v)
    hop1, hop2 = (sr, rd) if b1 <= b2 else (rd, sr)
    return join(b1, b2, T, "profile", hop1, hop2)


def _stack(groups: list[tuple[int, int]]) -> tuple[list[Tap], list[int]]:
    """The taps and delays of consecutive groups of rows, a diagonal for each `(lag, rows)`."""
    taps: list[Tap] = []
    delays: list[int] = []
    for lag, rows in groups:
        taps += diagonal(lag, len(delays), rows)
        delays += [lag] * rows
    return taps, delays


def _rd_code(burst: int, delay: int) -> Hop:
    """The paper's RD code, rules (I)-(IV): `delay` rows and `burst` parities, fastest row first."""
    q = delay % burst
    taps = _fold(burst, q) + diagonal(burst, 0, q)
    delays = [burst] * q
    for lag in range(burst + q, delay + 1, burst):
        taps += diagonal(lag, len(delays), burst)
        delays += [lag] * burst
    return Hop.from_taps(taps, delays)


def _fold(burst: int, q: int) -> list[Tap]:
    """Rules (I) and (ii): early copies of rows 0..q-1, in the parities from q to `burst` - 1.

    A burst takes `burst` * q symbols of these rows. In the q slots after it, their own diagonal
    gives back q * q of them, and these copies give back each of the others exactly once.
    """
    if not 0 < q < burst:
        return []
    return [(q + step % (burst - q), step + 1, step % q) for step in range(burst - 1)]
