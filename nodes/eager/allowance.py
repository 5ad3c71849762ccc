"""Says how much repair may leave. Every parity and copy passes here, and data never does."""

import math

from ...channel.wire.packet import HEADER_SIZE, SEAL_SIZE
from ..path.path import Path
from ..session.transport.connection import Connection

SAVINGS_SECONDS = 2.0
SAVINGS_FLOOR = 16_000
"""Savings fade, but not below this many bytes, so that a sparse stream can afford a repair."""

YIELDING_MEMORY = 3.0


class Savings:
    """Bytes that are earned as a share of those sent."""

    def __init__(self, share: float) -> None:
        self.balance = 0.0
        self._share, self._updated = share, -math.inf

    def earn(self, sent_bytes: int, now: float) -> None:
        if self.balance > SAVINGS_FLOOR:
            fading = math.exp((self._updated - now) / SAVINGS_SECONDS)
            self.balance = max(SAVINGS_FLOOR, self.balance * fading)
        self.balance += self._share * sent_bytes
        self._updated = now


class Allowance:
    """There must be room at the bottleneck, and under `--max-overhead` if that is set."""

    def __init__(self, connection: Connection, max_overhead: float | None) -> None:
        self.savings = None if max_overhead is None else Savings(max_overhead)
        self.capped = False
        """Whether the last refusal was the cap's, and not the queue's."""
        self._connection = connection
        self._yielded, self._yielded_to = -math.inf, ""

    def grant(self, count: int, packets: int, size: int, path: Path, now: float) -> int:
        """How many of `count` repairs may leave now, each of so many bodies of that size."""
        headers = (
            HEADER_SIZE + SEAL_SIZE + self._connection.hop.header_bytes(path.port, path.address)
        )
        cost, room = packets * (size + headers), path.bottleneck.room(now)
        granted = count if room >= count * cost else math.ceil(room / cost)
        capped = self.savings is not None and self.savings.balance < granted * cost
        if capped or granted < count:
            self.capped = capped
        if self.savings is not None:
            granted = min(granted, int(self.savings.balance // cost))
            self.savings.balance -= granted * cost
        return granted

    def send(self, kind: int, bodies: list[bytes], path: Path, now: float) -> int:
        """For what has been granted. Returns the first packet's packet number."""
        connection = self._connection
        before = connection.counts.wire_bytes
        packet_number = connection.send(kind, bodies, now, path)
        connection.counts.repair_bytes += (wire_bytes := connection.counts.wire_bytes - before)
        path.repair_bytes += wire_bytes
        return packet_number

    def withhold(self, packets: int, now: float) -> None:
        """Count repair that was wanted, and found no room in time."""
        self._connection.counts.withheld += packets
        self._yielded, self._yielded_to = now, "cap" if self.capped else "queue"

    def yields_to(self, now: float) -> str | None:
        return self._yielded_to if now < self._yielded + YIELDING_MEMORY else None
