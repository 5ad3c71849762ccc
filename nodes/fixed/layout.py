"""The sizes and times that all three nodes derive from a session's terms."""

from ...channel.wire.packet import room
from ...codec.stages import scheme_of
from ..session.terms import FixedTerms

OFFSET_BITS = 24
"""A datagram's position is its slot, then this many bits of its offset in the slot."""

_HEAD_BYTES = 30  # the longest head of a packet whose symbols are all full, less its bitmaps


class Layout:
    def __init__(self, terms: FixedTerms, max_packet: int) -> None:
        code = self.code = terms.code
        self.slot = terms.slot_us / 1e6
        self.jitter = terms.jitter_us / 1e6
        self.room = room(max_packet)

        self.reorder_slots = -(-terms.jitter_us // terms.slot_us) + 1
        self.window = 2 * code.T + self.reorder_slots + 8

        self.scheme = scheme_of(code)
        hops, run_up, erased_bytes = self.scheme.footprint()
        self.parities = {hop: shape.parities for hop, shape in enumerate(hops, 1)}
        self.bitmap_slots = {hop: shape.reach for hop, shape in enumerate(hops, 1)}
        """How far back a packet says which slots were empty."""
        self.run_up = self.reorder_slots if run_up is None else run_up
        self.erased_bytes = erased_bytes

        bitmap_bytes = self.bitmap_slots[1] // 8 + 1 + erased_bytes
        self.lane_width = (self.room - _HEAD_BYTES - bitmap_bytes) // code.n
        self.lane_bytes = self.lane_width * code.k
        slot_bytes = min(2 << 20, (24 << 20) // code.T)
        self.max_lanes = slot_bytes // self.lane_bytes

        self.silence = (2 * code.T + 2) * self.slot + 2 * self.jitter
        """A hop that is silent for this long has nothing under way, and may shift its slots."""
        self.retime_after = {
            1: self.silence,
            2: self.silence - (code.b1 + 1) * self.slot - self.jitter,
        }
        """The relay runs on through a burst, so the silence that retimes it is shorter on hop 2."""
