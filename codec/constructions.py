"""The constructions, and the choice of one for (b1, b2, T)."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, overload

from .. import UsageError
from .adaptive.code import AdaptiveCode
from .adaptive.construction import (
    MAX_ADAPTIVE_T,
    adaptive_code,
    adaptive_holds,
    is_found,
    search_adaptive,
)
from .code import MAX_T, Code
from .groups import MAX_PARITIES
from .mixed import mixed_code
from .paper import extended_code, extended_holds, profile_code, profile_holds
from .scatter.code import ScatterCode, smallest_delay


class Construction(NamedTuple):
    origin: str
    build: Callable[..., Code | AdaptiveCode]
    """Takes b1, b2 and T, and if it `scatters`, that number too."""
    holds: Callable[[int, int, int], bool] = lambda b1, b2, T: True
    limit: str = "does not hold for {b1},{b2},{T}"
    is_papers: bool = False
    scatters: bool = False
    prepare: Callable[[int, int, int], Iterator[None] | None] = lambda b1, b2, T: None
    """Small steps after which `build` is quick. None if it is so already."""


_kept = lru_cache(maxsize=128)

BY_NAME = {
    "extended": Construction(
        "the paper's section III, with the extended delay profile",
        _kept(extended_code),
        extended_holds,
        is_papers=True,
    ),
    "profile": Construction(
        "the paper's section IV, SR-2", _kept(profile_code), profile_holds, is_papers=True
    ),
    "mixed": Construction(
        "Burstline's own, for the triples that the paper leaves out", _kept(mixed_code)
    ),
    "adaptive": Construction(
        "Burstline's own, with a relay that adapts to what it lost",
        adaptive_code,
        adaptive_holds,
        f"goes up to T = {MAX_ADAPTIVE_T}, not {{T}}",
        prepare=lambda *triple: None if is_found(*triple) else search_adaptive(*triple),
    ),
    "scatter": Construction(
        "staggered Reed-Solomon codewords, for the channel of the paper's equation 1",
        _kept(ScatterCode.build),
        scatters=True,
    ),
}
CONSTRUCTIONS = tuple(BY_NAME)
"""Packets carry an index, so only ever append. Each after `mixed` also needs an extension."""


def paper_construction(b1: int, b2: int, T: int) -> str | None:
    """The first of the paper's constructions that holds, and so reaches the bound, if any."""
    papers = (name for name, each in BY_NAME.items() if each.is_papers and each.holds(b1, b2, T))
    return next(papers, None)


def usual_construction(b1: int, b2: int, T: int, scatter: int = 1) -> str:
    return "scatter" if scatter > 1 else paper_construction(b1, b2, T) or "mixed"


@overload
def make_code(b1: int, b2: int, T: int, construction: None = None, scatter: int = 1) -> Code: ...
@overload
def make_code(
    b1: int, b2: int, T: int, construction: str | None, scatter: int = 1
) -> Code | AdaptiveCode: ...
def make_code(
    b1: int, b2: int, T: int, construction: str | None = None, scatter: int = 1
) -> Code | AdaptiveCode:
    """The code for bursts of `b1` and `b2` slots and a delay of `T`: the same on every machine.
    With `scatter`, a hop may lose any so many slots in T + 1 in place of a burst.

    Without `construction`, it is one of the paper's if that holds. Raises `UsageError` when there
    is no such code.
    """
    _check_triple(b1, b2, T)
    _check_scatter(b1, b2, T, scatter)
    usual = usual_construction(b1, b2, T, scatter)
    name = usual if construction is None else construction
    if name not in BY_NAME:
        raise UsageError(
            f"there is no construction {name!r}; choose one of {', '.join(CONSTRUCTIONS)}"
        )
    chosen = BY_NAME[name]
    if chosen.scatters:
        return chosen.build(b1, b2, T, scatter)
    if scatter > 1:
        raise UsageError(f"the {name} construction is for bursts alone; use {usual}")
    if not chosen.holds(b1, b2, T):
        limit = chosen.limit.format(b1=b1, b2=b2, T=T)
        raise UsageError(f"the {name} construction {limit}; use {usual}")
    return chosen.build(b1, b2, T)


def _check_scatter(b1: int, b2: int, T: int, scatter: int) -> None:
    if not 1 <= scatter <= MAX_PARITIES:
        raise UsageError(f"give a scatter from 1 to {MAX_PARITIES}, not {scatter}")
    if (smallest := smallest_delay(b1, b2, scatter)) > T:
        raise UsageError(
            f"T = {T} is too short for any {scatter} slots on each hop; "
            f"the smallest T that works is {smallest}"
        )


def _check_triple(b1: int, b2: int, T: int) -> None:
    if min(b1, b2) < 1:
        raise UsageError(f"bursts of {b1} and {b2} slots make no code; give at least 1 for each")
    if b1 + b2 > MAX_T:
        raise UsageError(
            f"bursts of {b1} and {b2} slots need T = {b1 + b2}, and T is at most {MAX_T}; "
            "use longer slots, so that the bursts span fewer"
        )
    if b1 + b2 > T:
        raise UsageError(
            f"T = {T} is too short for bursts of {b1} and {b2} slots; "
            f"the smallest T that works is {b1 + b2}"
        )
    if T > MAX_T:
        raise UsageError(f"T = {T} is too long; give at most {MAX_T}, with longer slots if need be")
