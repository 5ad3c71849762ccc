"""The three stages of a code as a library: one message of a fixed size in each slot."""

from dataclasses import dataclass

import numpy as np

from .block import ALL_LANES, Block
from .code import Code
from .decoder import HopDecoder
from .encoder import HopEncoder
from .reader import Reader, unmap


@dataclass(frozen=True)
class Packet:
    """What crosses a hop in one slot: the message's symbols, then the parities."""

    symbols: bytes
    lacking: frozenset[int] = frozenset()
    """The symbols that a relay could not form, after a loss beyond the promise. They are zeros."""


class SourceEncoder:
    """Call `encode` once a slot, with `code.k * symbol_size` bytes."""

    def __init__(self, code: Code, symbol_size: int) -> None:
        self._k, self._symbol_size = code.k, _checked_size(symbol_size)
        self._encoder = HopEncoder(code.k, code.hop1, code.T, skipped_are_empty=True)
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

    def __init__(self, code: Code, symbol_size: int) -> None:
        self._decoder = HopDecoder(code.k, code.hop1, _checked_size(symbol_size), 2 * code.T + 1)
        self._reader = Reader(self._decoder, code.relay)
        self._encoder = HopEncoder(code.k, code.hop2, code.T, skipped_are_empty=False)

    def forward(self, packet: Packet | None) -> Packet:
        slot = _unpack(packet, self._decoder)
        return _pack(self._encoder.encode(slot, self._reader.read(slot)), self._decoder.lane_width)


class DestinationDecoder:
    """Call `decode` once a slot, with the packet of hop 2, or None if it was lost."""

    def __init__(self, code: Code, symbol_size: int) -> None:
        self._decoder = HopDecoder(code.k, code.hop2, _checked_size(symbol_size), 2 * code.T + 1)
        self._reader = Reader(self._decoder, unmap(code.relay))
        self._soonest, self._latest = max(code.hop1_delays), code.T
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


def _pack(block: Block, symbol_size: int) -> Packet:
    lacking = [row for row, lanes in enumerate(block.missing or ()) if lanes & 1]
    if lacking:
        block.data[lacking] = 0
    return Packet(_bytes(block, symbol_size), frozenset(lacking))


def _unpack(packet: Packet | None, decoder: HopDecoder) -> int:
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
        decoder.accept(slot, ALL_LANES, lacking)
    return slot
