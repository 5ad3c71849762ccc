"""The sizes and times that all three nodes derive from a session's terms."""

from ...channel.wire.packet import room
from ..session.terms import FixedTerms

OFFSET_BITS = 24
"""A datagram's position is its slot, then this many bits of its offset in the slot."""

_HEAD_BYTES = 30  # the longest head of a packet whose symbols are all full, less its bitmap


class Layout:
    def __init__(self, terms: FixedTerms, max_packet: int) -> None:
        code = self.code = terms.code
        self.slot = terms.slot_us / 1e6
        self.jitter = terms.jitter_us / 1e6
        self.room = room(max_packet)

        self.hop2_memory = max(lag for parity in code.hop2 for lag, _ in parity)
        relay_memory = max(lag for symbol in code.relay for lag, _ in symbol)
        self.bitmap_slots = {1: max(code.T, self.hop2_memory + relay_memory), 2: code.T}
        """How far back a packet says which slots were empty: all that its reader may need."""

        self.lane_width = (self.room - _HEAD_BYTES - self.bitmap_slots[1] // 8 - 1) // code.n
        self.lane_bytes = self.lane_width * code.k
        slot_bytes = min(2 << 20, (24 << 20) // code.T)
        self.max_lanes = slot_bytes // self.lane_bytes

        self.reorder_slots = -(-terms.jitter_us // terms.slot_us) + 1
        self.window = 2 * code.T + self.reorder_slots + 8

        self.silence = (2 * code.T + 2) * self.slot + 2 * self.jitter
        """A hop that is silent for this long has nothing under way, and may shift its slots."""
