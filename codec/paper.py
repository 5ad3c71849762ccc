"""The two rate-optimal constructions of Li and Ma. docs/codes.md has the source and its errata.

The names are the paper's: u is the longer burst, v the shorter, and T - v = p*u + q. The hop with
the longer burst runs the RD code. The constructions differ in what the other hop runs, and both
put its slowest rows first, against the RD code's fastest.
"""

from .blocks import Block, diagonal, fold, rd_block
from .code import Code, Symbol


def singhvi_holds(b1: int, b2: int, T: int) -> bool:
    """The earlier condition of Singhvi et al., which `extended` includes."""
    return T >= b1 + b2 and (T - b1 - b2) % max(b1, b2) == 0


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
    folded = fold(v, q)
    taps += [(parity, (p - 1) * v + lag, u + row) for parity, lag, row in folded]
    sr, rd = Block.from_taps(taps, delays), rd_block(u, T - v)

    # The folded copies share parities with the rows from u + q, which are therefore repaired only
    # as XORs with them. The relay sends the same XORs: after hop 1 they are all that it has, and
    # ahead of hop 2 they cancel the copies in its own parities.
    hop1, hop2 = (sr, rd) if b1 <= b2 else (rd, sr)
    relay = _plain_relay(hop1)
    for parity, lag, row in folded:
        carrier, copied = u + q + parity, u + row
        relay[carrier] += ((lag + hop1.delays[carrier if hop1 is sr else copied], copied),)
    return _join(b1, b2, T, "extended", hop1, relay, hop2)


def profile_code(b1: int, b2: int, T: int) -> Code:
    """Section IV: the SR-2 code, rules (a)-(c), which repairs every row on its own."""
    u, v = max(b1, b2), min(b1, b2)
    p, q = divmod(T - v, u)
    groups = [((p + 1) * v, q), *((j * v, u) for j in range(p, 0, -1))]
    sr, rd = Block.from_taps(*_stack(groups)), rd_block(u, T - v)
    hop1, hop2 = (sr, rd) if b1 <= b2 else (rd, sr)
    return _join(b1, b2, T, "profile", hop1, _plain_relay(hop1), hop2)


def _stack(groups: list[tuple[int, int]]) -> tuple[list[tuple[int, int, int]], list[int]]:
    """The taps and delays of consecutive groups of rows, a diagonal for each `(lag, rows)`."""
    taps, delays = [], list[int]()
    for lag, rows in groups:
        taps += diagonal(lag, len(delays), rows)
        delays += [lag] * rows
    return taps, delays


def _plain_relay(hop1: Block) -> list[Symbol]:
    return [((delay, row),) for row, delay in enumerate(hop1.delays)]


def _join(
    b1: int, b2: int, T: int, name: str, hop1: Block, relay: list[Symbol], hop2: Block
) -> Code:
    return Code(
        b1, b2, T, name, hop1.parities, tuple(relay), hop2.parities, hop1.delays, hop2.delays
    )
