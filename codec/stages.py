"""Finds the scheme that runs a code."""

from collections.abc import Callable
from typing import Any

from .adaptive.code import AdaptiveCode
from .adaptive.scheme import AdaptiveScheme
from .code import Code, Violation
from .scatter.code import ScatterCode
from .scatter.scheme import ScatterScheme
from .scheme import Scheme
from .xor_scheme import XorScheme

AnyCode = Code | AdaptiveCode

_SCHEMES: dict[type, Callable[[Any], Scheme]] = {
    Code: XorScheme,
    AdaptiveCode: AdaptiveScheme,
    ScatterCode: ScatterScheme,
}


def scheme_of(code: AnyCode) -> Scheme:
    return next(_SCHEMES[kind] for kind in type(code).__mro__ if kind in _SCHEMES)(code)


def verify(code: AnyCode) -> Violation | None:
    """None if `code` keeps its promise under every loss that it allows; else the first fault."""
    return scheme_of(code).verify()
