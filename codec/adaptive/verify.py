"""Decide exactly whether an adaptive code keeps its promise. See `verify` for the other codes.

Diagonals share no symbol, so one diagonal under every loss that can meet it settles the stream.

- Bursts. A diagonal is at most 2T + 1 slots long, so it meets one burst, or two that are at least
  T clean slots apart. Losing more never helps a receiver, so the last burst may as well be a
  longest one. A shorter first burst lets the second come sooner, so each of its lengths is tried.
- Both hops at once. If the relay can form its table under every loss that selects that table, the
  destination meets one of k + 1 tables and hop 2's loss, and nothing else.
"""

from collections.abc import Iterable, Iterator

from ..code import Violation
from ..span import Span
from .code import AdaptiveCode, DiagonalSymbol, Table

Bursts = tuple[range, ...]


def verify_adaptive(code: AdaptiveCode) -> Violation | None:
    if reason := _misshapen(code):
        return Violation("shape", reason)
    if reason := _foresight(code) or _relay_miss(code):
        return Violation("hop1", reason)
    if reason := _destination_miss(code):
        return Violation("hop2", reason)
    return None


def _misshapen(code: AdaptiveCode) -> str | None:
    k = code.k
    if min(code.b1, code.b2, k) < 1:
        return "b1, b2 and k must be at least 1"
    if code.hop1[:k] != tuple((row, 1 << row) for row in range(k)):
        return "hop1 must open with each s_j at time j"
    times = [time for time, _ in code.hop2[k]]
    if len(times) != code.n or any([time for time, _ in table] != times for table in code.hop2):
        return f"the tables of hop2 must have {code.n} symbols each, at the same times"
    for table in (code.hop1, *code.hop2):
        for time, vector in table:
            if not 0 <= time <= 2 * code.T or not 0 < vector < 1 << min(k, time + 1):
                return f"a symbol at time {time} is out of range, empty, or names a future row"
    return None


def _foresight(code: AdaptiveCode) -> str | None:
    """The relay gives a packet b1 slots to come. Only then does it know that it was erased."""
    for a, table in enumerate(code.hop2):
        for symbol, plain in zip(table, code.hop2[code.k], strict=True):
            if symbol != plain and symbol.time < a + code.b1:
                return f"at time {symbol.time}, the relay cannot know yet that a = {a}"
    return None


def _relay_miss(code: AdaptiveCode) -> str | None:
    for bursts in _losses(code.hop1, code.b1, code.T):
        a = min(bursts[0].start, code.k) if bursts else code.k
        if miss := _first_miss(code.hop1, bursts, code.hop2[a]):
            return f"with {_show(bursts)} lost, the relay cannot form its symbol at {miss.time}"
    return None


def _destination_miss(code: AdaptiveCode) -> str | None:
    due = [DiagonalSymbol(code.T + row, 1 << row) for row in range(code.k)]
    for a, table in enumerate(code.hop2):
        for bursts in _losses(table, code.b2, code.T):
            if miss := _first_miss(table, bursts, due):
                return (
                    f"with a = {a} and {_show(bursts)} lost, "
                    f"the destination lacks row {miss.time - code.T} at time {miss.time}"
                )
    return None


def _losses(table: Table, burst: int, T: int) -> Iterator[Bursts]:
    """For each first erased time, losses that between them contain every loss allowed."""
    end = max(table).time + 1
    yield ()
    for start in range(min(table).time, end):
        yield (range(start, start + burst),)
        for stop in range(start + 1, min(start + burst + 1, end - T)):
            # Once the second burst runs to the end, a later one only takes less.
            for second in range(stop + T, max(stop + T, end - burst) + 1):
                yield range(start, stop), range(second, second + burst)


def _first_miss(
    sent: Table, bursts: Bursts, wanted: Iterable[DiagonalSymbol]
) -> DiagonalSymbol | None:
    """The first of `wanted` that does not follow from what has come by its time."""
    erased = {time for burst in bursts for time in burst}
    coming = sorted([symbol for symbol in sent if symbol.time not in erased], reverse=True)
    known = Span()
    for symbol in sorted(wanted):
        while coming and coming[-1].time <= symbol.time:
            known.add(coming.pop().vector)
        if symbol.vector not in known:
            return symbol
    return None


def _show(bursts: Bursts) -> str:
    spans = " and ".join(f"{burst[0]} to {burst[-1]}" for burst in bursts)
    return f"times {spans}" if bursts else "nothing"
