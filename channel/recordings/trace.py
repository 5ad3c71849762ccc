"""What every reader is given and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import UsageError

Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]

MAX_PACKETS = 50_000_000


@dataclass(frozen=True, eq=False)
class Trace:
    """Which packets of a recording were lost, in the order they were sent."""

    lost: Flags
    interval_ms: float | None
    format: str
    notes: tuple[str, ...] = ()
    # The loss "up" and "down", where the recording tells them apart.
    directions: Mapping[str, Flags] = field(default_factory=dict)
    # Of the packets that were answered, where the recording has them.
    round_trips_ms: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Choices:
    """A person's answers to what a file leaves open. Each is the option of the same name."""

    direction: str | None = None
    column: str | None = None
    stream: str | None = None
    one_means: str | None = None


def check_length(packets: int) -> None:
    """Call this before allocating: a few bytes of sequence numbers can claim any length."""
    if packets > MAX_PACKETS:
        raise UsageError(
            f"it spans {packets:,} packets or more, and the limit is {MAX_PACKETS:,}; "
            "give a shorter part of it"
        )


def measured_interval(milliseconds: float) -> float | None:
    """An interval worked out from clocks, without the digits that are only their jitter."""
    return float(f"{milliseconds:.3g}") if 0 < milliseconds < np.inf else None
