"""Lets a part of a session call its owner back, and still lets the session be freed as it ends.

Parts that hold each other wait for Python's collector. A node makes so little other garbage that
its oldest objects are collected only after days, and collecting more often would stall the stream.
"""

import weakref
from collections.abc import Callable
from types import MethodType
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def weakly(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same method, which does not keep its object alive."""
    assert isinstance(method, MethodType)
    return MethodType(method.__func__, weakref.proxy(method.__self__))
