"""Reads the fields of an order, which is a JSON object that nobody has checked."""

from collections.abc import Mapping
from typing import Any

from .. import UsageError

Order = Mapping[str, Any]


class Busy(Exception):
    """The order is sound, but its time has not come."""


def number_in(order: Order, name: str, low: float, high: float) -> float:
    value = order.get(name)
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise UsageError(f"give {name} as a number from {low:g} to {high:g}")
    return value


def whole_number_in(order: Order, name: str, low: int, high: int) -> int:
    value = order.get(name)
    if type(value) is not int or not low <= value <= high:
        raise UsageError(f"give {name} as a whole number from {low} to {high}")
    return value


def truth_in(order: Order, name: str) -> bool:
    value = order.get(name)
    if not isinstance(value, bool):
        raise UsageError(f"give {name} as true or false")
    return value


def text_in(order: Order, name: str, longest: int) -> str:
    value = order.get(name)
    if not isinstance(value, str) or not 0 < len(value) <= longest:
        raise UsageError(f"give {name} as text of 1 to {longest} characters")
    return value
