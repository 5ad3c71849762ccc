"""The three stages of a code as a library: one message of a fixed size in each slot."""

from dataclasses import dataclass

import numpy as np

from .block import ALL_LANES, Block
from .stages import AnyCode, scheme_of
from .store import SlotStore


@dataclass(frozen=True)
class Packet:
    """What crosses a hop in one slot: the message's symbols, then the parities."""

    symbols: bytes
    lacking: frozenset[int] = frozenset()
    """The symbols that a relay could not form, after a loss beyond the promise. They are zeros."""
    erased: int = 0
    """From the relay of an adaptive code. Bit i: hop 1 lost the packet b1 + i slots ago."""


class SourceEncoder:
    """Call `encode` once a slot, with `code.k * symbol_size` bytes."""

    def __init__(self, code: AnyCode, symbol_size: int) -> None:
        self._k, self._symbol_size = code.k, _checked_size(symbol_size)
        self._encoder = scheme_of(code).source()
        self._slot = -1

    def encode(self, message: bytes) -> Packet:
        if len(message) != self._k * self._symbol_size:
            raise ValueError(
                f"a message is {self._k * self._symbol_size} bytes, not {len(message)}"
            )
        self._slot += 1
        rows = np.frombuffer(bytes(message), np.uint8).reshape(self._k, -1)
        block = Block(rows, [self._symbol_size] * self._k)
        return _pack(self._encoder.encode(self._slot, block), self._symbol_size)


class RelayCoder:
    """Call `forward` once a slot, with the packet of hop 1, or None if it was lost."""

    def __init__(self, code: AnyCode, symbol_size: int) -> None:
        messages, self._recoder = scheme_of(code).relay(_checked_size(symbol_size), 2 * code.T + 1)
        self._decoder = messages.decoder

    def forward(self, packet: Packet | None) -> Packet:
        relayed = self._recoder.encode(_unpack(packet, self._decoder))
        (erased,) = relayed.erasures  # there is one lane
        return _pack(relayed.symbols, self._decoder.lane_width, erased)


class DestinationDecoder:
    """Call `decode` once a slot, with the packet of hop 2, or None if it was lost."""

    def __init__(self, code: AnyCode, symbol_size: int) -> None:
        self._reader = scheme_of(code).destination(_checked_size(symbol_size), 2 * code.T + 1)
        self._decoder = self._reader.decoder
        self._soonest, self._latest = self._reader.lead, code.T
        self._awaited: list[int] = []

    def decode(self, packet: Packet | None) -> dict[int, bytes]:
        """The messages that have just become whole, by slot. Slots count from 0.

        Each comes once, at most `code.T` slots after it was encoded, or never.
        """
        now = _unpack(packet, self._decoder)
        if now >= self._soonest:
            self._awaited.append(now - self._soonest)
        whole = {}
        for slot in self._awaited:
            if not self._reader.missing(slot) & 1:
                whole[slot] = _bytes(self._reader.read(slot), self._decoder.lane_width)
        self._awaited = [s for s in self._awaited if s not in whole and now < s + self._latest]
        return whole


def _checked_size(symbol_size: int) -> int:
    if symbol_size < 1:
        raise ValueError(f"symbol_size must be at least 1, not {symbol_size}")
    return symbol_size


def _bytes(block: Block, symbol_size: int) -> bytes:
    block.widen(symbol_size)
    return block.data.tobytes()


def _pack(block: Block, symbol_size: int, erased: int = 0) -> Packet:
    lacking = [row for row, lanes in enumerate(block.missing or ()) if lanes & 1]
    if lacking:
        block.data[lacking] = 0
    return Packet(_bytes(block, symbol_size), frozenset(lacking), erased)


def _unpack(packet: Packet | None, decoder: SlotStore) -> int:
    """Give the decoder its next slot, and return that slot's number."""
    rows, size = decoder.rows, decoder.lane_width
    if packet is not None and len(packet.symbols) != rows * size:
        raise ValueError(f"a packet of this hop is {rows * size} bytes, not {len(packet.symbols)}")
    slot = decoder.newest + 1
    block = decoder.reserve(slot, size)
    if packet is not None:
        block.data[:] = np.frombuffer(packet.symbols, np.uint8).reshape(rows, size)
        block.widths = [size] * rows
        lacking = None
        if packet.lacking:
            lacking = [ALL_LANES if row in packet.lacking else 0 for row in range(rows)]
            block.data[sorted(packet.lacking)] = 0
        decoder.note_erased(slot, ALL_LANES, packet.erased)
        decoder.accept(slot, ALL_LANES, lacking)
    return slot
