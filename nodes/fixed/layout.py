"""The sizes and times that all three nodes derive from a session's terms."""

from ...channel.wire.packet import room
from ...codec.adaptive.code import AdaptiveCode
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

        if isinstance(code, AdaptiveCode):
            parities, reaches = (code.n - code.k,) * 2, (code.memory,) * 2
            run_up, erased_bytes = self.reorder_slots, (code.memory - code.b1) // 8 + 1
        else:
            hop2_memory = max(lag for parity in code.hop2 for lag, _ in parity)
            relay_memory = max(lag for symbol in code.relay for lag, _ in symbol)
            parities = len(code.hop1), len(code.hop2)
            reaches = max(code.T, hop2_memory + relay_memory), code.T
            run_up, erased_bytes = hop2_memory, 0
        self.parities = dict(enumerate(parities, 1))
        self.bitmap_slots = dict(enumerate(reaches, 1))
        """How far back a packet says which slots were empty: all that its reader may need."""
        self.run_up = run_up
        """How many slots before the newest a relay starts when it wakes from a rest."""
        self.erased_bytes = erased_bytes
        """The most that a relay needs to say which slots it lacked."""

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
