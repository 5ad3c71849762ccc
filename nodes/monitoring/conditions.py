"""What a hop is like at the moment, and what is being done about it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any


@dataclass(frozen=True)
class Protection:
    resending: bool = False
    parity: float = 0.0
    """Parities for each member of a full group, or 1 / rate - 1 for a code."""
    yields_to: str | None = None
    """Why some repair is being left out: a `queue`, a `policer` or the `cap`."""

    def __str__(self) -> str:
        means = ["resending"] * self.resending + ["parity"] * bool(self.parity)
        return (" and ".join(means) or "none") + (
            f", yielding to the {self.yields_to}" if self.yields_to else ""
        )


class PathState(StrEnum):
    UP = "up"
    STANDBY = "standby"
    """Metered, and not needed."""
    DOWN = "down"
    ELSEWHERE = "elsewhere"
    """It leads to another node."""


@dataclass(frozen=True)
class PathConditions:
    """Of one of a hop's several paths."""

    number: int
    name: str
    state: PathState
    metered: bool
    round_trip: float | None = None
    queue: float | None = None
    loss: float | None = None
    link_rate: float | None = None
    share: float | None = None
    """Of the last seconds' data, in both directions."""

    def snapshot(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "name": self.name,
            "state": self.state.value,
            "metered": self.metered,
            **_measurements(self),
            "share": _rounded(self.share, 1, 3),
        }


@dataclass(frozen=True)
class Conditions:
    """Of the way from this node. What has not been measured lately is None."""

    protection: Protection = Protection()
    max_packet: int | None = None
    round_trip: float | None = None
    queue: float | None = None
    loss: float | None = None
    link_rate: float | None = None
    """In bytes a second. Infinite until the link has shown a limit."""
    usual_loss: float = 0.0
    """Over a longer time, for the log."""

    def snapshot(self) -> dict[str, Any]:
        return {
            **_measurements(self),
            "max_packet": self.max_packet,
            "protection": str(self.protection),
            "resending": self.protection.resending,
            "parity": round(self.protection.parity, 3),
            "yielding": self.protection.yields_to is not None,
        }

    def __str__(self) -> str:
        parity = f" ({self.protection.parity:.2f} of parity)" if self.protection.parity else ""
        return (
            f"round trip {1000 * (self.round_trip or 0):.0f} ms, "
            f"queue {1000 * (self.queue or 0):.0f} ms, loss {self.usual_loss:.1%}; "
            f"protection: {self.protection}{parity}"
        )

    def differs_much_from(self, other: "Conditions") -> bool:
        return (
            str(self.protection) != str(other.protection)
            or _far_apart(self.protection.parity, other.protection.parity, 2, 0.2)
            or _far_apart(self.round_trip, other.round_trip, 1.5, 0.02)
            or _far_apart(self.queue, other.queue, 3, 0.03)
            or _far_apart(self.usual_loss, other.usual_loss, 3, 0.02)
        )


def _measurements(of: Conditions | PathConditions) -> dict[str, float | None]:
    return {
        "round_trip_ms": _rounded(of.round_trip, 1000, 2),
        "queue_ms": _rounded(of.queue, 1000, 2),
        "loss": _rounded(of.loss, 1, 4),
        "link_bitrate": round(8 * rate) if (rate := of.link_rate or math.inf) < math.inf else None,
    }


def _far_apart(one: float | None, other: float | None, ratio: float, difference: float) -> bool:
    low, high = sorted((one or 0.0, other or 0.0))
    return high > ratio * low and high > low + difference


def _rounded(value: float | None, scale: int, digits: int) -> float | None:
    return None if value is None else round(scale * value, digits)
