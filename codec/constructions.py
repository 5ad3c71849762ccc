"""Choose a construction for (b1, b2, T), and build its code."""

from functools import lru_cache
from typing import overload

from .. import UsageError
from .adaptive.code import AdaptiveCode
from .adaptive.construction import MAX_ADAPTIVE_T, adaptive_code, adaptive_holds
from .code import MAX_T, Code
from .mixed import mixed_code
from .paper import extended_code, extended_holds, profile_code, profile_holds

CONSTRUCTIONS = ("extended", "profile", "mixed", "adaptive")
"""In order of preference; `mixed` always holds. Packets carry an index, so only ever append."""

_BUILDERS = {"extended": extended_code, "profile": profile_code, "mixed": mixed_code}
_PAPER_CONDITIONS = {"extended": extended_holds, "profile": profile_holds}


def paper_construction(b1: int, b2: int, T: int) -> str | None:
    """The first of the paper's constructions that holds, and so reaches the bound, if any."""
    return next((name for name, holds in _PAPER_CONDITIONS.items() if holds(b1, b2, T)), None)


@overload
def make_code(b1: int, b2: int, T: int, construction: None = None) -> Code: ...
@overload
def make_code(b1: int, b2: int, T: int, construction: str) -> Code | AdaptiveCode: ...
def make_code(b1: int, b2: int, T: int, construction: str | None = None) -> Code | AdaptiveCode:
    """The code for bursts of `b1` and `b2` slots and a delay of `T`: the same on every machine.

    Without `construction`, it is the first of `CONSTRUCTIONS` that holds. Raises `UsageError`
    when there is no such code.
    """
    _check_triple(b1, b2, T)
    automatic = paper_construction(b1, b2, T) or "mixed"
    name = automatic if construction is None else construction
    if name not in CONSTRUCTIONS:
        raise UsageError(
            f"there is no construction {name!r}; choose one of {', '.join(CONSTRUCTIONS)}"
        )
    if name in _PAPER_CONDITIONS and not _PAPER_CONDITIONS[name](b1, b2, T):
        raise UsageError(
            f"the {name} construction does not hold for {b1},{b2},{T}; use {automatic}"
        )
    if name == "adaptive":
        if not adaptive_holds(b1, b2, T):
            raise UsageError(
                f"the adaptive construction goes up to T = {MAX_ADAPTIVE_T}, not {T}; "
                f"use {automatic}, or longer slots"
            )
        return adaptive_code(b1, b2, T)
    return _build(name, b1, b2, T)


@lru_cache(maxsize=128)
def _build(construction: str, b1: int, b2: int, T: int) -> Code:
    return _BUILDERS[construction](b1, b2, T)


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
