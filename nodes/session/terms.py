"""A session's terms: its mode and its promise. The source sets them, and sends them in HELLO.

Times are whole microseconds, so that every node derives the same numbers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ... import UsageError
from ...channel.wire.packet import Rejected, whole
from ...codec.code import MAX_T
from ...codec.constructions import BY_NAME, CONSTRUCTIONS, make_code, usual_construction
from ...codec.stages import AnyCode

GUARD_US = 1000
"""Set aside from every deadline for the nodes' own work, and for a timer that fires late."""

EASING_US = 200
"""The most by which a relay brings its slots forward within the length of one burst."""

MIN_SLOT_US, MAX_SLOT_US = 500, 1_000_000
MAX_JITTER_US = 1_000_000
MAX_JITTER_SLOTS = 200
MAX_DEADLINE_US = 10_000_000
MAX_SCATTER = 8
MAX_HOPS = 8
MAX_OVERHEAD = 100
DEFAULT_DEADLINE_US = 200_000
DEFAULT_MAX_LATE_US, LONGEST_MAX_LATE_US = 1_000_000, 3_600_000_000
DEFAULT_JITTER_US = {"fixed": 5000, "eager": 2000}

_LAST_IN_0_1_0 = CONSTRUCTIONS.index("mixed")


def ms(microseconds: float) -> str:
    return f"{round(microseconds / 1000, 3):g}"


def count_hops(hops: int) -> str:
    return {1: "one hop", 2: "two hops"}.get(hops, f"{hops} hops")


@dataclass(frozen=True)
class FixedTerms:
    b1: int
    b2: int
    T: int
    construction: str
    slot_us: int
    jitter_us: int = DEFAULT_JITTER_US["fixed"]
    scatter: int = 1

    mode = "fixed"
    promised = True

    @classmethod
    def of(
        cls, code: AnyCode, slot_us: int, jitter_us: int = DEFAULT_JITTER_US["fixed"]
    ) -> "FixedTerms":
        terms = cls(code.b1, code.b2, code.T, code.construction, slot_us, jitter_us, code.scatter)
        if terms.preparations():
            check_terms(terms)  # finds the replies' tables now, before any session waits for them
        return terms

    def __post_init__(self) -> None:
        if self.deadline_us > MAX_DEADLINE_US:
            raise UsageError(
                f"these settings add {ms(self.deadline_us)} ms, and the limit is "
                f"{ms(MAX_DEADLINE_US)}; shorten --slot-ms or T"
            )
        if self.jitter_us > MAX_JITTER_SLOTS * self.slot_us:
            raise UsageError(f"--jitter-ms may be at most {MAX_JITTER_SLOTS} slots; lower it")

    def preparations(self) -> dict[tuple[int, int, int], Iterator[None]]:
        """The steps that are left before the codes of both directions can be built quickly."""
        prepare, left = BY_NAME[self.construction].prepare, {}
        for triple in {(self.b1, self.b2, self.T), (self.b2, self.b1, self.T)}:
            if (steps := prepare(*triple)) is not None:
                left[triple] = steps
        return left

    @cached_property
    def code(self) -> AnyCode:
        return make_code(self.b1, self.b2, self.T, self.construction, self.scatter)

    @property
    def deadline_us(self) -> int:
        return sum(microseconds for _, microseconds in self.budget())

    def budget(self) -> list[tuple[str, int]]:
        return [
            ("waiting for a slot", self.slot_us),
            (f"{self.T} slots of coding", self.T * self.slot_us),
            ("jitter on two hops", 2 * self.jitter_us),
            ("processing", GUARD_US),
        ]

    def describe(self) -> str:
        code = f"{self.b1},{self.b2},{self.T} ({self.construction}, rate {self.code.rate})"
        code += f" or any {self.scatter} slots" * (self.scatter > 1)
        return f"fixed mode, code {code}, {ms(self.slot_us)} ms slots"

    def flags(self) -> str:
        flags = f"--code {self.b1},{self.b2},{self.T} --slot-ms {ms(self.slot_us)}"
        flags += f" --scatter {self.scatter}" * (self.scatter > 1)
        if self.construction != usual_construction(self.b1, self.b2, self.T, self.scatter):
            flags += f" --construction {self.construction}"
        return flags + _jitter_flag(self)

    def for_hops(self, hops: int) -> "FixedTerms":
        return self  # no session with any other number than two is granted

    def backwards(self) -> "FixedTerms":
        """The terms for replies, which cross hop 2 first."""
        return replace(self, b1=self.b2, b2=self.b1)

    def to_wire(self) -> list[int]:
        """Version 0.1.0 drops a HELLO for a construction that it does not know, in silence. So
        each later one is shown as `mixed`, and a WELCOME without its extension gives that away."""
        construction = CONSTRUCTIONS.index(self.construction)
        shown = min(construction, _LAST_IN_0_1_0)
        fields = [0, self.b1, self.b2, self.T, shown, self.slot_us, self.jitter_us]
        added = [construction] + [self.scatter] * BY_NAME[self.construction].scatters
        return fields if shown == construction else [*fields, *added]


@dataclass(frozen=True)
class EagerTerms:
    outages_us: tuple[int, ...]
    """One for each hop, or none if the terms fit a path of any length."""
    deadline_us: int
    jitter_us: int = DEFAULT_JITTER_US["eager"]
    scatter: int = 1
    resend: bool = True
    promised: bool = True
    """If not, any outages are only what a hop falls back to if it has no acknowledgements."""
    max_overhead: float | None = None
    """The most bytes of repair for each of the application's, in whole thousandths."""
    max_late_us: int | None = DEFAULT_MAX_LATE_US
    """How long a stall is sat out, before what is late is shed. None if it never is."""

    mode = "eager"

    @classmethod
    def self_tuning(
        cls, deadline_us: int = DEFAULT_DEADLINE_US, jitter_us: int = DEFAULT_JITTER_US["eager"]
    ) -> "EagerTerms":
        """With no promise."""
        return cls((), deadline_us, jitter_us, promised=False)

    def __post_init__(self) -> None:
        outages = self.outages_us if self.promised and self.outages_us else (0, 0)
        needed = GUARD_US + sum(max(1, each + self.jitter_us) + self.jitter_us for each in outages)
        if self.deadline_us < needed:
            raise UsageError(
                f"{self._outages() if any(outages) else 'a loss'} cannot be repaired "
                f"in {ms(self.deadline_us)} ms; the smallest --deadline-ms that works in eager "
                f"mode is {ms(needed)}"
            )

    def for_hops(self, hops: int) -> "EagerTerms":
        """With an outage for each hop. Raises UsageError."""
        if self.outages_us:
            return self
        fallback = max(0, self.deadline_us - 2 * hops * self.jitter_us - GUARD_US) // (3 * hops)
        return replace(self, outages_us=(0 if self.promised else fallback,) * hops)

    @property
    def last_moment_us(self) -> int:
        """The greatest age of a datagram at which any repair of it may leave."""
        return self.deadline_us - GUARD_US - self.jitter_us

    @property
    def max_late(self) -> float:
        return math.inf if self.max_late_us is None else self.max_late_us / 1e6

    def spacing_us(self, hop: int) -> int:
        """How far apart two packets must leave for one outage not to take both."""
        return max(1, self.outages_us[hop - 1] + self.jitter_us)

    def due_us(self, hop: int) -> int:
        """The greatest age of a datagram at which its last parity on a hop may leave."""
        later = range(hop + 1, len(self.outages_us) + 1)
        return self.last_moment_us - sum(self.spacing_us(each) + self.jitter_us for each in later)

    def budget(self) -> list[tuple[str, int]]:
        if not self.promised or not self.outages_us:
            repair = ("repair on any hop", self.last_moment_us)
            return [repair, ("jitter", self.jitter_us), ("processing", GUARD_US)]
        hops = len(self.outages_us)
        return [
            ("outlasting an outage on each hop", sum(map(self.spacing_us, range(1, hops + 1)))),
            ("forming groups", self.due_us(1) - self.spacing_us(1)),
            (f"jitter on {count_hops(hops)}", hops * self.jitter_us),
            ("processing", GUARD_US),
        ]

    def describe(self) -> str:
        promise = [self._outages()] if self.promised and self.outages_us else []
        if self.promised and (self.scatter > 1 or not promise):
            promise.append(f"any {self.scatter} packets")
        text = f"eager mode, {' or '.join(promise) or 'tuning itself'}"
        if self.max_overhead is not None:
            text += f", repair capped at {self.max_overhead:g}"
        return text + ("" if self.resend else ", no resending")

    def flags(self) -> str:
        flags, by_outages = f"--deadline-ms {ms(self.deadline_us)}", bool(self.outages_us)
        if self.promised and by_outages:
            flags = f"--mode eager --outage-ms {','.join(map(ms, self.outages_us))} {flags}"
        if self.promised and (self.scatter > 1 or not by_outages):
            flags += f" --scatter {self.scatter}"
        flags += "" if self.max_overhead is None else f" --max-overhead {self.max_overhead:g}"
        if self.max_late_us != DEFAULT_MAX_LATE_US:
            late = "inf" if self.max_late_us is None else f"{self.max_late_us / 1000:.10g}"
            flags += f" --max-late-ms {late}"
        return flags + _jitter_flag(self) + ("" if self.resend else " --no-resend")

    def backwards(self) -> "EagerTerms":
        """The terms for replies, which cross the last hop first."""
        return replace(self, outages_us=self.outages_us[::-1])

    def to_wire(self) -> list[Any]:
        """Version 0.1.0 reads seven items, and takes the path for two hops."""
        first, second = (*self.for_hops(2).outages_us, 0)[:2]
        fields = [1, first, second, self.deadline_us, self.jitter_us, self.scatter, +self.resend]
        late = [] if self.max_late_us == DEFAULT_MAX_LATE_US else [self.max_late_us]
        if self.promised and self.max_overhead is None and len(self.outages_us) == 2 and not late:
            return fields
        cap = None if self.max_overhead is None else round(1000 * self.max_overhead)
        return [*fields, +self.promised, cap, list(self.outages_us), *late]

    def _outages(self) -> str:
        *others, last = map(ms, self.outages_us)
        return f"outages of {', '.join(others)}{' and ' * bool(others)}{last} ms"


Terms = FixedTerms | EagerTerms


def _jitter_flag(terms: Terms) -> str:
    usual = terms.jitter_us == DEFAULT_JITTER_US[terms.mode]
    return "" if usual else f" --jitter-ms {ms(terms.jitter_us)}"


def describe_budget(terms: Terms) -> str:
    *parts, last = (f"{ms(microseconds)} ms for {name}" for name, microseconds in terms.budget())
    return f"deadline {ms(terms.deadline_us)} ms, of which {', '.join(parts)}, and {last}"


def check_terms(terms: Terms) -> None:
    """Terms that are in range may still name a construction that does not hold."""
    if isinstance(terms, FixedTerms):
        _ = terms.code, terms.backwards().code


def _fixed_from_wire(fields: list[Any]) -> FixedTerms:
    b1, b2 = whole(fields[1], 1, MAX_T), whole(fields[2], 1, MAX_T)
    T, index = whole(fields[3], b1 + b2, MAX_T), whole(fields[4], 0, _LAST_IN_0_1_0)
    later, scatter = (*fields[7:9], None, None)[:2]
    if type(later) is int and _LAST_IN_0_1_0 < later < len(CONSTRUCTIONS):
        index = later
    name = CONSTRUCTIONS[index]
    if index > _LAST_IN_0_1_0 and not BY_NAME[name].holds(b1, b2, T):
        raise Rejected
    slot, jitter = whole(fields[5], MIN_SLOT_US, MAX_SLOT_US), whole(fields[6], 0, MAX_JITTER_US)
    scatter = whole(scatter, 1, MAX_SCATTER) if BY_NAME[name].scatters else 1
    return FixedTerms(b1, b2, T, name, slot, jitter, scatter)


def terms_from_wire(fields: Any) -> Terms:
    """Checks ranges only: no time is spent on building a code."""
    if type(fields) is not list or len(fields) < 7:
        raise Rejected
    try:
        if whole(fields[0], 0, 1) == 0:
            return _fixed_from_wire(fields)
        promised, cap, outages = fields[7:10] if len(fields) >= 10 else (1, None, fields[1:3])
        late = fields[10] if len(fields) > 10 else DEFAULT_MAX_LATE_US
        if type(outages) is not list or len(outages) > MAX_HOPS:
            raise Rejected
        return EagerTerms(
            tuple(whole(outage, 0, MAX_DEADLINE_US) for outage in outages),
            whole(fields[3], 0, MAX_DEADLINE_US),
            whole(fields[4], 0, MAX_JITTER_US),
            whole(fields[5], 1, MAX_SCATTER),
            bool(whole(fields[6], 0, 1)),
            bool(whole(promised, 0, 1)),
            None if cap is None else whole(cap, 0, 1000 * MAX_OVERHEAD) / 1000,
            None if late is None else whole(late, 0, LONGEST_MAX_LATE_US),
        )
    except UsageError:
        raise Rejected from None
