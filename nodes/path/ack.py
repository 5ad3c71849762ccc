"""An acknowledgement: which packets have come, and when the newest did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...channel.wire.packet import Rejected, pack_head, split_body, whole

MAX_GAPS, MAX_REBUILT = 40, 12
"""So many ranges always fit into the smallest packet."""

_LARGEST = (1 << 63) - 1
_PACKET_NUMBERS = 1 << 32
_LONGEST_RANGE = 1 << 14
_MOST_KBIT = (1 << 32) - 1


@dataclass(slots=True)
class Ack:
    """Every packet from `oldest` to `newest` has come, but for those in `gaps`."""

    newest: int
    came: float
    """When the newest did, on the receiver's clock."""
    held: float
    """How long after that this left."""
    max_delay: float
    """How long the receiver may hold the next ones."""
    oldest: int
    gaps: Sequence[range] = ()
    """Lowest first."""
    rebuilt: Sequence[range] = ()
    """Eager mode's records, by their numbers, that parity has made good."""
    capacity: float = math.inf
    """A relay's: the payload bits a second that the hops after it can carry in time."""

    def missing(self, first: int, count: int) -> int:
        """Bit i says that the packet `first + i` has not come, or that this cannot tell."""
        bits = (1 << min(count, self.oldest - first)) - 1 if first < self.oldest else 0
        for gap in self.gaps:
            start, stop = max(gap.start - first, 0), min(gap.stop - first, count)
            if start < stop:
                bits |= (1 << stop) - (1 << start)
        return bits

    def pack(self) -> bytes:
        times = [int(time * 1e6) for time in (self.came, self.held, self.max_delay)]
        gaps = [n for gap in self.gaps for n in (self.newest - gap.start, len(gap))]
        rebuilt = [n for numbers in self.rebuilt for n in (numbers.start, len(numbers))]
        added: Sequence[object] = [gaps, rebuilt][: 2 if rebuilt else 1 if gaps else 0]
        if self.capacity < 1000 * _MOST_KBIT:
            added = [gaps, rebuilt, int(self.capacity / 1000)]
        return pack_head([self.newest, *times, self.newest - self.oldest, *added])

    @classmethod
    def unpack(cls, body: bytes) -> "Ack":
        (newest, came, held, max_delay, span, gaps, rebuilt, kbit), _ = split_body(body, 8)
        newest = whole(newest, 0, _PACKET_NUMBERS)
        ack = cls(
            newest,
            whole(came, 0, _LARGEST) / 1e6,
            whole(held, 0, _LARGEST) / 1e6,
            whole(max_delay, 0, 1_000_000) / 1e6,
            newest - whole(span, 0, newest),
        )
        if gaps is not None:
            pairs = _pairs(gaps, MAX_GAPS)
            ack.gaps = [range(newest - back, newest - back + count) for back, count in pairs]
        if rebuilt is not None:
            ack.rebuilt = [range(first, first + n) for first, n in _pairs(rebuilt, MAX_REBUILT)]
        if kbit is not None:
            ack.capacity = 1000 * whole(kbit, 0, _MOST_KBIT)
        return ack


def _pairs(fields: object, most: int) -> list[tuple[int, int]]:
    if type(fields) is not list or len(fields) % 2 or len(fields) > 2 * most:
        raise Rejected
    return [
        (whole(place, 0, _PACKET_NUMBERS), whole(count, 1, _LONGEST_RANGE))
        for place, count in zip(fields[::2], fields[1::2], strict=True)
    ]
