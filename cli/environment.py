"""The BURSTLINE_* variables behind the options, and which of them an error is about."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Inherited(NamedTuple):
    option: str
    variable: str
    value: str


def look_up(option: str, environment: Mapping[str, str]) -> Inherited | None:
    """An empty variable is unset, since Compose passes one for each that the host lacks."""
    variable = "BURSTLINE_" + _in_capitals(option.removeprefix("--"))
    value = environment.get(variable, "")
    if not value or _describes_a_link(variable, value):
        return None
    return Inherited(option, variable, value)


def with_origins(message: str, inherited: Sequence[Inherited]) -> str:
    """Add the variables whose option or value it mentions. Failing that, any may be the cause."""
    about_a_typed_value = re.match(r"argument \S+: (?!not allowed with)", message)
    if (
        about_a_typed_value
        or "; did you mean: " in message
        or any(_mentions(message, each.variable) for each in inherited)
    ):
        return message
    origins = [
        f"{each.option} comes from {each.variable}"
        for each in inherited
        if _mentions(message, each.option) or _mentions(message, each.value)
    ]
    if origins:
        return f"{message} ({', '.join(origins)})"
    if not inherited or message.startswith("BURSTLINE_"):
        return message
    return f"{message} (the environment sets {', '.join(each.variable for each in inherited)})"


def _describes_a_link(variable: str, value: str) -> bool:
    """For a neighbour named ALIAS, `docker run --link` sets ALIAS_NAME=/container/alias and
    ALIAS_PORT=udp://address. Kubernetes sets the second for each service."""
    if link := re.fullmatch(r"/[^/]+/([^/]+)", value):
        return variable == f"{_in_capitals(link[1])}_NAME"
    return variable.endswith("_PORT") and value.startswith(("tcp://", "udp://", "sctp://"))


def _in_capitals(name: str) -> str:
    return name.replace("-", "_").upper()


def _mentions(message: str, word: str) -> bool:
    """A small number in a message is as likely to be anything else."""
    alone = rf"(?<![\w-]){re.escape(word)}(?![\w-])"
    return len(word) > 2 and bool(re.search(alone, message))
