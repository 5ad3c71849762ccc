"""A session's terms: as the page shows them, and as it asks for them."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from .. import UsageError
from ..codec.code import MAX_T
from ..codec.constructions import BY_NAME, make_code, usual_construction
from ..codec.stages import AnyCode, scheme_of
from ..nodes.fixed.planner import Traffic, plan_fixed
from ..nodes.session.terms import (
    DEFAULT_JITTER_US,
    MAX_DEADLINE_US,
    MAX_SCATTER,
    MAX_SLOT_US,
    MIN_SLOT_US,
    EagerTerms,
    FixedTerms,
    Terms,
)
from .orders import Order, number_in, text_in, whole_number_in

_FIELDS = {
    "fixed": ("b1", "b2", "T", "slot_ms", "scatter", "construction"),
    "eager": ("deadline_ms", "outage1_ms", "outage2_ms"),
}


@lru_cache(maxsize=4)
def describe_terms(terms: Terms) -> dict[str, Any]:
    """`promised` is each hop's longest burst, or None. `longest` is the most to inject."""
    common = {
        "mode": terms.mode,
        "flags": terms.flags(),
        "deadline_ms": terms.deadline_us / 1000,
        "longest": longest_burst(terms),
    }
    if isinstance(terms, EagerTerms):
        outages = [each / 1000 for each in terms.for_hops(2).outages_us] if terms.promised else None
        return common | {"promised": outages, "max_overhead": terms.max_overhead}
    code = terms.code
    return common | {
        "promised": [terms.b1, terms.b2],
        "slot_ms": terms.slot_us / 1000,
        "code": _describe_code(code),
        "rate": code.rate.as_integer_ratio(),
        "bound": code.bound.as_integer_ratio(),
    }


def _describe_code(code: AnyCode) -> dict[str, Any]:
    scheme, triple = scheme_of(code), (code.b1, code.b2, code.T)
    first, second = scheme.parities(1), scheme.parities(2)
    return scheme.as_json() | {
        **dict(zip(("b1", "b2", "T"), triple, strict=True)),
        "k": code.k,
        "scatter": code.scatter,
        "construction": code.construction,
        "origin": BY_NAME[code.construction].origin,
        "is_papers": BY_NAME[code.construction].is_papers,
        "is_chosen": code.construction != usual_construction(*triple, code.scatter),
        "hop1": first and first.symbols,
        "hop2": second and second.symbols,
        "hop1_delays": scheme.latest_repairs(1),
        "hop2_delays": scheme.latest_repairs(2),
    }


def longest_burst(terms: Terms) -> int:
    """In slots or milliseconds: long enough that nothing can repair all of it."""
    return 2 * terms.T if isinstance(terms, FixedTerms) else 2 * terms.deadline_us // 1000


def ordered_terms(order: Order, in_force: Terms, last_of_mode: dict[str, Terms]) -> Terms:
    """A mode alone goes back to that mode's last terms, or else keeps the promise in force."""
    mode = order.get("mode")
    if mode not in ("fixed", "eager"):
        raise UsageError("give mode as fixed or eager")
    if unknown := sorted(order.keys() - {"mode", *_FIELDS[mode]}):
        raise UsageError(f"{mode} mode has no {unknown[0]!r}; give {', '.join(_FIELDS[mode])}")
    last = last_of_mode.get(mode)
    if len(order) == 1:
        return last or _in_other_mode(in_force)
    if mode == "fixed":
        return _fixed_terms(order, last if isinstance(last, FixedTerms) else None)
    return _eager_terms(order, last if isinstance(last, EagerTerms) else EagerTerms.self_tuning())


def _fixed_terms(order: Order, last: FixedTerms | None) -> FixedTerms:
    """Unless the order names them, the scatter stays, and so does a chosen construction that
    still holds."""
    b1, b2, T = (whole_number_in(order, name, 1, MAX_T) for name in ("b1", "b2", "T"))
    scatter, construction = last.scatter if last else 1, None
    if "scatter" in order:
        scatter = whole_number_in(order, "scatter", 1, MAX_SCATTER)
    if "construction" in order:
        construction = (
            None if order["construction"] == "usual" else text_in(order, "construction", 20)
        )
    elif last is not None and scatter == 1 and _describe_code(last.code)["is_chosen"]:
        construction = last.construction if BY_NAME[last.construction].holds(b1, b2, T) else None
    slot_us = _microseconds(order, "slot_ms", MIN_SLOT_US, MAX_SLOT_US)
    jitter_us = last.jitter_us if last else DEFAULT_JITTER_US["fixed"]
    return FixedTerms.of(make_code(b1, b2, T, construction, scatter), slot_us, jitter_us)


def _eager_terms(order: Order, last: EagerTerms) -> EagerTerms:
    """Without outages there is no promise. What an order cannot set stays as it last was."""
    deadline = _microseconds(order, "deadline_ms", 0, MAX_DEADLINE_US)
    if order.keys() == {"mode", "deadline_ms"}:
        terms = EagerTerms.self_tuning(deadline, last.jitter_us)
        return replace(
            terms, resend=last.resend, max_overhead=last.max_overhead, max_late_us=last.max_late_us
        )
    first, second = (_microseconds(order, f"outage{hop}_ms", 0, MAX_DEADLINE_US) for hop in (1, 2))
    return replace(last, outages_us=(first, second), deadline_us=deadline, promised=True)


def _in_other_mode(terms: Terms) -> Terms:
    if isinstance(terms, FixedTerms):
        return EagerTerms((terms.b1 * terms.slot_us, terms.b2 * terms.slot_us), terms.deadline_us)
    outages = terms.for_hops(2).outages_us
    return plan_fixed(outages, terms.deadline_us, DEFAULT_JITTER_US["fixed"], Traffic())


def _microseconds(order: Order, name: str, low_us: int, high_us: int) -> int:
    return round(1000 * number_in(order, name, low_us / 1000, high_us / 1000))
