"""Builds what the source, the relay and the destination run, for either kind of code."""

from typing import Protocol

from .adaptive.code import AdaptiveCode
from .adaptive.decoder import DiagonalReader
from .adaptive.recoder import AdaptiveRecoder
from .block import Block
from .code import Code
from .encoder import HopEncoder
from .reader import MessageReader
from .recoder import MapRecoder, Relayed
from .store import SlotStore

AnyCode = Code | AdaptiveCode


class Messages(Protocol):
    """The source's messages, as far as one hop has given them."""

    lead: int
    reach: int
    """S[t] is whole no sooner than slot t + `lead`, and no slot after t + `reach` can help it."""

    @property
    def decoder(self) -> SlotStore:
        """Takes the hop's packets."""

    def missing(self, slot: int) -> int:
        """The lanes in which a message is not whole."""

    def read(self, slot: int, start: int = 0, stop: int | None = None) -> Block:
        """A message, in the lanes from `start` to `stop`."""

    def rebuilt(self, slot: int) -> int:
        """The lanes in which reading it makes good a loss on this hop."""


class Recoder(Protocol):
    """Makes hop 2's slots from hop 1's. Slots must rise, and may be skipped."""

    lag: int
    """A clean hop 2 gives a message within so many slots."""

    def missing(self, slot: int) -> int:
        """The lanes in which the slot cannot be formed yet."""

    def encode(self, slot: int) -> Relayed: ...


def source_stage(code: AnyCode) -> HopEncoder:
    if isinstance(code, AdaptiveCode):
        parities = [symbol.terms for symbol in code.hop1[code.k :]]
        return HopEncoder(code.k, parities, code.memory, skipped_are_empty=True)
    return HopEncoder(code.k, code.hop1, code.T, skipped_are_empty=True)


def relay_stage(code: AnyCode, lane_width: int, window: int) -> tuple[Messages, Recoder]:
    if isinstance(code, AdaptiveCode):
        diagonals = DiagonalReader(code, 1, lane_width, window)
        return diagonals, AdaptiveRecoder(code, diagonals.decoder)
    messages = MessageReader(code, 1, lane_width, window)
    return messages, MapRecoder(code, messages.decoder)


def destination_stage(code: AnyCode, lane_width: int, window: int) -> Messages:
    if isinstance(code, AdaptiveCode):
        return DiagonalReader(code, 2, lane_width, window)
    return MessageReader(code, 2, lane_width, window)
