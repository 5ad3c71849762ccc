"""What a node counts on each of its hops."""

from dataclasses import asdict, dataclass, field
from typing import Any

DELAY_EDGES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 2.0, 5.0)
"""The upper edges of the delay histogram, in seconds."""


@dataclass(slots=True)
class HopCounts:
    # Packets that came over this hop to this node, and those that were sent and did not come.
    received: int = 0
    erased: int = 0
    # Datagrams that came over this hop: passed on, rebuilt, past the deadline, never passed on.
    delivered: int = 0
    repaired: int = 0
    late: int = 0
    lost: int = 0
    requested: int = 0
    delays: list[int] = field(default_factory=lambda: [0] * (len(DELAY_EDGES) + 1))
    delay_seconds: float = 0.0
    # What this node sent over this hop. Wire bytes include the IP and UDP headers.
    sent_datagrams: int = 0
    payload_bytes: int = 0
    offered_bytes: int = 0  # the same, with what was then shed
    sent_packets: int = 0
    wire_bytes: int = 0
    resent: int = 0
    # Eager mode's parities and retransmissions: the bytes of those sent, and how many were not.
    repair_bytes: int = 0
    withheld: int = 0

    def snapshot(self) -> dict[str, Any]:
        overhead = self.wire_bytes / self.payload_bytes - 1 if self.payload_bytes else None
        return {**asdict(self), "overhead": overhead}
