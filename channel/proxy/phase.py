"""`from:P%:SPEC` begins what repeats part of the way through, so that links are out of step."""

import re
from typing import NamedTuple

from ... import UsageError

PHASE_FORM = "  from:50%:SPEC            a recording, steps: or ms:, begun so far into its cycle"

_REPEATING = ("ms:", "steps:", "trace:", "trace-packets:")
_PHASED = re.compile(r"from:(\d{1,2}(?:\.\d{1,6})?)%:(.*)", re.ASCII | re.DOTALL)


class Phased(NamedTuple):
    phase: float | None
    """A share of the cycle, if one is given."""
    spec: str


def split_phase(spec: str) -> Phased:
    spec = spec.strip()
    if not spec.startswith("from:"):
        return Phased(None, spec)
    found = _PHASED.fullmatch(spec)
    if found is None or not found[2].startswith(_REPEATING):
        raise UsageError(
            f"{spec!r} needs a percentage below 100, and then a recording, steps: or ms:; "
            "write it like from:50%:trace:FILE"
        )
    return Phased(float(found[1]) / 100, found[2])


def out_of_step(spec: str, count: int) -> list[str]:
    """One spec for each of so many links. If it repeats, they are spread evenly over its cycle."""
    if count == 1 or not spec.strip().startswith(_REPEATING):
        return [spec] * count
    return [f"from:{100 * place / count:.4g}%:{spec.strip()}" for place in range(count)]
