"""Decide exactly, by elimination over GF(2), whether a code keeps its promise.

The promise covers endless patterns of bursts, yet one elimination for each hop settles it:

- Phase. The terms are the same in every slot, so a burst may as well start at slot 0. Near the
  start of a stream the earlier messages are zeros, which only tells a receiver more.
- Length. A shorter burst lies inside a longest one, and leaves the receiver all that it leaves.
- Both hops at once. If the relay can form every R[t] in slot t, what it sends does not depend on
  what hop 1 lost. So the hops are independent.
- Repeated bursts. Let a burst end in slot e. The checks below have S[..e] follow from R[..e+T],
  and R[..e] follows from S[..e]. So by slot e + T either receiver has all that the burst took.
  The next burst starts after that, and meets a receiver that knows the whole past, as the first
  did. By induction, every burst is the first.

A lone longest burst is itself within the promise, so nothing is asked that the promise does not
ask, except that a `Code` has the shape and the delay profiles that it says it has.
"""

from collections.abc import Iterable, Sequence

from .code import Code, Symbol, Term, Violation
from .span import Span


def prove(code: Code) -> Violation | None:
    if reason := misshapen(code):
        return Violation("shape", reason)

    if miss := _first_miss(code.b1, code.k, code.hop1, code.relay):
        slot, row = miss
        return Violation(
            "hop1",
            f"with slots 0 to {code.b1 - 1} lost, the relay cannot form row {row} in slot {slot}",
        )

    due = [first + second for first, second in zip(code.hop1_delays, code.hop2_delays, strict=True)]
    wanted = [_source_from_relayed(code, row, due[row]) for row in range(code.k)]
    for row, symbol in enumerate(wanted):
        if due[row] > code.T:
            return Violation("hop2", f"row {row} takes {due[row]} slots, and T is {code.T}")
        if any(lag < 0 for lag, _ in symbol):
            return Violation("hop2", f"row {row} is due before the relay has sent its parts")
    if miss := _first_miss(code.b2, code.k, code.hop2, wanted):
        slot, row = miss
        return Violation(
            "hop2",
            f"with slots 0 to {code.b2 - 1} lost, "
            f"the destination lacks row {row} of S[{slot - due[row]}] in slot {slot}",
        )
    return None


def misshapen(code: Code) -> str | None:
    if min(code.b1, code.b2, code.k) < 1:
        return "b1, b2 and k must be at least 1"
    if not len(code.hop1_delays) == len(code.hop2_delays) == code.k:
        return f"each delay profile must have {code.k} entries"
    for name, symbols in (("hop1", code.hop1), ("relay", code.relay), ("hop2", code.hop2)):
        for index, symbol in enumerate(symbols):
            if any(lag < 0 or not 0 <= row < code.k for lag, row in symbol):
                return f"{name}[{index}] names a future slot, or a row that does not exist"
    for row, symbol in enumerate(code.relay):
        if symbol[:1] != ((code.hop1_delays[row], row),):
            return f"relay[{row}] must open with {(code.hop1_delays[row], row)}"
        if any(len(code.relay[other]) > 1 for _, other in symbol[1:]):
            return f"relay[{row}] adds a row that the relay does not pass on alone"
    return None


def _source_from_relayed(code: Code, row: int, age: int) -> Symbol:
    """Row `row` of the source's message `age` slots ago, as terms over R.

    The shape of the relay map makes it a bijection. So this is the only such XOR, and the symbols
    of R are as free as those of S: hop 2 is a one-hop problem like hop 1.
    """
    sent = age - code.hop1_delays[row]
    added = ((sent + lag - code.hop1_delays[other], other) for lag, other in code.relay[row][1:])
    terms = {(sent, row)}
    for term in added:
        terms ^= {term}
    return tuple(terms)


def _first_miss(
    burst: int, k: int, parities: Sequence[Symbol], wanted: Sequence[Symbol]
) -> tuple[int, int] | None:
    """Lose slots 0 to `burst` - 1. In which slot is which of `wanted` first not known?"""

    def unknowns(terms: Iterable[Term], slot: int) -> int:
        """The lost symbols among `terms`, one bit each."""
        bits = 0
        for lag, row in terms:
            if 0 <= slot - lag < burst:
                bits ^= 1 << ((slot - lag) * k + row)
        return bits

    known = Span()
    longest_lag = max(lag for symbol in wanted for lag, _ in symbol)
    for slot in range(burst + longest_lag):
        if slot >= burst:
            for parity in parities:
                known.add(unknowns(parity, slot))
        for index, symbol in enumerate(wanted):
            if unknowns(symbol, slot) not in known:
                return slot, index
    return None
