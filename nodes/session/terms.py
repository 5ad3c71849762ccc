"""A session's terms: its mode and its promise. The source sets them, and sends them in HELLO.

Times are whole microseconds, so that every node derives the same numbers.
"""

from dataclasses import dataclass, replace
from typing import Any

from ... import UsageError
from ...channel.wire.packet import Rejected, whole
from ...codec.code import MAX_T, Code
from ...codec.constructions import CONSTRUCTIONS, make_code

GUARD_US = 1000
"""Set aside from every deadline for the nodes' own work, and for a timer that fires late."""

EASING_US = 200
"""The most by which a relay brings its slots forward within the length of one burst."""

MIN_SLOT_US, MAX_SLOT_US = 500, 1_000_000
MAX_JITTER_US = 1_000_000
MAX_JITTER_SLOTS = 200
MAX_DEADLINE_US = 10_000_000
MAX_SCATTER = 8
MAX_OVERHEAD = 100
DEFAULT_DEADLINE_US = 200_000
DEFAULT_JITTER_US = {"fixed": 5000, "eager": 2000}


def ms(microseconds: float) -> str:
    return f"{round(microseconds / 1000, 3):g}"


@dataclass(frozen=True)
class FixedTerms:
    b1: int
    b2: int
    T: int
    construction: str
    slot_us: int
    jitter_us: int = DEFAULT_JITTER_US["fixed"]

    mode = "fixed"
    promised = True

    @classmethod
    def of(
        cls, code: Code, slot_us: int, jitter_us: int = DEFAULT_JITTER_US["fixed"]
    ) -> "FixedTerms":
        return cls(code.b1, code.b2, code.T, code.construction, slot_us, jitter_us)

    def __post_init__(self) -> None:
        if self.deadline_us > MAX_DEADLINE_US:
            raise UsageError(
                f"these settings add {ms(self.deadline_us)} ms, and the limit is "
                f"{ms(MAX_DEADLINE_US)}; shorten --slot-ms or T"
            )
        if self.jitter_us > MAX_JITTER_SLOTS * self.slot_us:
            raise UsageError(f"--jitter-ms may be at most {MAX_JITTER_SLOTS} slots; lower it")

    @property
    def code(self) -> Code:
        return make_code(self.b1, self.b2, self.T, self.construction)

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
        return f"fixed mode, code {code}, {ms(self.slot_us)} ms slots"

    def flags(self) -> str:
        flags = f"--code {self.b1},{self.b2},{self.T} --slot-ms {ms(self.slot_us)}"
        if self.construction != make_code(self.b1, self.b2, self.T).construction:
            flags += f" --construction {self.construction}"
        return flags + _jitter_flag(self)

    def backwards(self) -> "FixedTerms":
        """The terms for replies, which cross hop 2 first."""
        return replace(self, b1=self.b2, b2=self.b1)

    def to_wire(self) -> list[int]:
        construction = CONSTRUCTIONS.index(self.construction)
        return [0, self.b1, self.b2, self.T, construction, self.slot_us, self.jitter_us]


@dataclass(frozen=True)
class EagerTerms:
    outage1_us: int
    outage2_us: int
    deadline_us: int
    jitter_us: int = DEFAULT_JITTER_US["eager"]
    scatter: int = 1
    resend: bool = True
    promised: bool = True
    """If not, the outages are only what a hop falls back to if it has no acknowledgements."""
    max_overhead: float | None = None
    """The most bytes of repair for each of the application's, in whole thousandths."""

    mode = "eager"

    @classmethod
    def self_tuning(
        cls, deadline_us: int = DEFAULT_DEADLINE_US, jitter_us: int = DEFAULT_JITTER_US["eager"]
    ) -> "EagerTerms":
        """With no promise."""
        outage_us = max(0, deadline_us - 4 * jitter_us - GUARD_US) // 6
        return cls(outage_us, outage_us, deadline_us, jitter_us, promised=False)

    def __post_init__(self) -> None:
        spare = self.due_us(1) - self.spacing_us(1)
        if spare < 0:
            outages = f"outages of {ms(self.outage1_us)} and {ms(self.outage2_us)} ms"
            raise UsageError(
                f"{outages if self.promised else 'a loss'} cannot be repaired "
                f"in {ms(self.deadline_us)} ms; the smallest --deadline-ms that works in eager "
                f"mode is {ms(self.deadline_us - spare)}"
            )

    @property
    def last_moment_us(self) -> int:
        """The greatest age of a datagram at which any repair of it may leave."""
        return self.deadline_us - GUARD_US - self.jitter_us

    def spacing_us(self, hop: int) -> int:
        """How far apart two packets must leave for one outage not to take both."""
        return max(1, (self.outage1_us if hop == 1 else self.outage2_us) + self.jitter_us)

    def due_us(self, hop: int) -> int:
        """The greatest age of a datagram at which its last parity on a hop may leave."""
        last = self.last_moment_us
        return last if hop == 2 else last - self.spacing_us(2) - self.jitter_us

    def budget(self) -> list[tuple[str, int]]:
        if not self.promised:
            repair = ("repair on either hop", self.last_moment_us)
            return [repair, ("jitter", self.jitter_us), ("processing", GUARD_US)]
        return [
            ("outlasting an outage on each hop", self.spacing_us(1) + self.spacing_us(2)),
            ("forming groups", self.due_us(1) - self.spacing_us(1)),
            ("jitter on two hops", 2 * self.jitter_us),
            ("processing", GUARD_US),
        ]

    def describe(self) -> str:
        outages = f"outages of {ms(self.outage1_us)} and {ms(self.outage2_us)} ms"
        text = f"eager mode, {outages if self.promised else 'tuning itself'}"
        if self.scatter > 1:
            text += f" or any {self.scatter} packets"
        if self.max_overhead is not None:
            text += f", repair capped at {self.max_overhead:g}"
        return text + ("" if self.resend else ", no resending")

    def flags(self) -> str:
        promise = f"--mode eager --outage-ms {ms(self.outage1_us)},{ms(self.outage2_us)} "
        flags = promise * self.promised + f"--deadline-ms {ms(self.deadline_us)}"
        flags += f" --scatter {self.scatter}" if self.scatter > 1 else ""
        flags += "" if self.max_overhead is None else f" --max-overhead {self.max_overhead:g}"
        return flags + _jitter_flag(self) + ("" if self.resend else " --no-resend")

    def backwards(self) -> "EagerTerms":
        """The terms for replies, which cross hop 2 first."""
        return replace(self, outage1_us=self.outage2_us, outage2_us=self.outage1_us)

    def to_wire(self) -> list[int]:
        times = [self.outage1_us, self.outage2_us, self.deadline_us, self.jitter_us]
        fields = [1, *times, self.scatter, int(self.resend)]
        if self.max_overhead is not None:
            return [*fields, int(self.promised), round(1000 * self.max_overhead)]
        return fields if self.promised else [*fields, 0]


Terms = FixedTerms | EagerTerms


def _jitter_flag(terms: Terms) -> str:
    usual = terms.jitter_us == DEFAULT_JITTER_US[terms.mode]
    return "" if usual else f" --jitter-ms {ms(terms.jitter_us)}"


def describe_budget(terms: Terms) -> str:
    parts = " + ".join(f"{ms(microseconds)} {name}" for name, microseconds in terms.budget())
    return f"delay budget {ms(terms.deadline_us)} ms = {parts}"


def check_terms(terms: Terms) -> None:
    """Terms that are in range may still name a construction that does not hold."""
    if isinstance(terms, FixedTerms):
        _ = terms.code, terms.backwards().code


def terms_from_wire(fields: Any) -> Terms:
    """Checks ranges only: no time is spent on building a code."""
    if type(fields) is not list or len(fields) < 7:
        raise Rejected
    try:
        if whole(fields[0], 0, 1) == 0:
            b1, b2 = whole(fields[1], 1, MAX_T), whole(fields[2], 1, MAX_T)
            return FixedTerms(
                b1,
                b2,
                whole(fields[3], b1 + b2, MAX_T),
                CONSTRUCTIONS[whole(fields[4], 0, len(CONSTRUCTIONS) - 1)],
                whole(fields[5], MIN_SLOT_US, MAX_SLOT_US),
                whole(fields[6], 0, MAX_JITTER_US),
            )
        outage1, outage2, deadline = (whole(time, 0, MAX_DEADLINE_US) for time in fields[1:4])
        jitter, scatter = whole(fields[4], 0, MAX_JITTER_US), whole(fields[5], 1, MAX_SCATTER)
        resend = bool(whole(fields[6], 0, 1))
        promised = len(fields) < 8 or bool(whole(fields[7], 0, 1))
        cap = None if len(fields) < 9 else whole(fields[8], 0, 1000 * MAX_OVERHEAD) / 1000
        return EagerTerms(outage1, outage2, deadline, jitter, scatter, resend, promised, cap)
    except UsageError:
        raise Rejected from None
