"""Loss models as people write them."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING

from ... import UsageError
from . import loss
from .phase import split_phase

if TYPE_CHECKING:
    from ..recordings import Trace

LossMaker = Callable[[Random], loss.Loss]
TraceLoader = Callable[[Path], "Trace"]

FORMS = """\
  none
  ms:BURST,GAP             outages of BURST ms, GAP ms apart; either may be a range, as 130-230
  packets:BURST,GAP        the same, counted in packets
  slots:BURST,GAP          the same, counted in fixed mode's slots
  once:BURST,AFTER         one outage of BURST ms, AFTER ms from the start
  worst1:B1,B2,T[,A]       the worst that this code promises to survive on hop 1 (or worst2)
  random:P                 each packet is lost with a chance of P percent
  gemodel:P[,R[,1-H[,1-K]]]  Gilbert-Elliott, in percent, as netem has it
  trace:FILE               a recording, replayed by time (trace-packets:FILE, by packet)"""

WORST = "worst"
"""Stands for the worst loss that is promised, for those who know the terms. A proxy does not."""

_EXAMPLES = {
    "ms": "ms:30,130-230",
    "packets": "packets:3,20",
    "slots": "slots:3,12",
    "once": "once:3000,5000",
    "worst1": "worst1:3,4,12",
    "worst2": "worst2:3,4,12",
    "random": "random:3",
    "gemodel": "gemodel:1,25",
    "trace": "trace:ping.log",
    "trace-packets": "trace-packets:ping.log",
}
_LONGEST, _MOST_SCATTER = 1e9, 64


def parse_loss(spec: str, load_trace: TraceLoader | None = None) -> LossMaker:
    """Without `load_trace`, a spec may name no file."""
    phase, model = split_phase(spec)
    name, _, rest = model.partition(":")
    if name == "none" and not rest:
        return lambda dice: loss.PerPacket()
    if name not in _EXAMPLES:
        forms = ", ".join(["none", *_EXAMPLES.values()])
        raise UsageError(f"{spec!r} is not a loss model; write one like these: {forms}")
    if name.startswith("trace") and rest:
        if load_trace is None:
            raise UsageError("a recording cannot be used here; give a model such as ms:30,200")
        return _replay(load_trace(Path(rest)), phase or 0.0, by_time=name == "trace")
    try:
        return _model(name, rest.split(","), phase)
    except ValueError:
        raise UsageError(
            f"{spec!r} lacks a number, or has one out of range; write it like {_EXAMPLES[name]}"
        ) from None


def _model(name: str, fields: list[str], phase: float | None) -> LossMaker:
    if name == "random":
        (chance,) = map(_percent, fields)
        return partial(loss.Independent, chance)
    if name == "gemodel":
        given = [_percent(field) for field in fields]
        to_bad, to_good, bad, good = given + [1 - given[0], 1, 0][len(given) - 1 :]
        return partial(loss.GilbertElliott, to_bad, to_good, bad, good)
    if name in ("worst1", "worst2"):
        b1, b2, T, scatter = map(int, [*fields, "1"] if len(fields) == 3 else fields)
        if min(b1, b2) < 1 or not b1 + b2 <= T <= _LONGEST:
            raise ValueError
        length = b1 if name == "worst1" else b2
        if not 1 <= scatter <= min(T, _MOST_SCATTER):
            raise ValueError
        return partial(loss.SlotBursts, (length, length), (T, T), scatter=scatter)
    if name == "once":
        outage, after = map(float, fields)
        if not (0 < outage <= _LONGEST and 0 <= after <= _LONGEST):
            raise ValueError
        return lambda dice: loss.OneOutage(outage, after)
    burst, gap = (_span(field, float if name == "ms" else int) for field in fields)
    if burst[1] + gap[1] < 0.1:
        raise ValueError
    if name == "ms":
        return partial(loss.Outages, burst, gap, phase=phase)
    if name == "packets":
        return partial(loss.PacketBursts, burst, gap)
    return partial(loss.SlotBursts, burst, gap)


def _replay(trace: "Trace", phase: float, by_time: bool) -> LossMaker:
    lost, interval_ms = trace.lost.tobytes(), trace.interval_ms
    first = int(phase * len(lost))
    lost = lost[first:] + lost[:first]
    if not by_time:
        return lambda dice: loss.PacketReplay(lost)
    if interval_ms is None:
        raise UsageError(
            "the recording does not say how far apart its packets are; give --interval-ms"
        )
    return lambda dice: loss.TimedReplay(lost, interval_ms)


def _percent(text: str) -> float:
    value = float(text.strip().removesuffix("%"))
    if not 0 <= value <= 100:
        raise ValueError
    return value / 100


def _span(text: str, kind: Callable[[str], float]) -> loss.Span:
    least, dash, most = text.partition("-")
    span = (kind(least), kind(most if dash else least))
    if not (0 <= span[0] <= span[1] <= _LONGEST and math.isfinite(span[1])):
        raise ValueError
    return span
