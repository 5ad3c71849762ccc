"""What every kind of code provides. Nothing outside `codec/` asks which kind it has."""

from typing import Any, NamedTuple, Protocol

from .block import Block
from .code import Factors, Symbol, Violation
from .encoder import HopEncoder
from .recoder import Relayed
from .store import SlotStore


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


class HopShape(NamedTuple):
    parities: int
    reach: int
    """How many slots back its reader may need to know which messages were empty."""


class Footprint(NamedTuple):
    """What a code asks of the packets that carry it."""

    hops: tuple[HopShape, HopShape]
    run_up: int | None
    """How many slots before the newest a relay that wakes must start. None if any will do."""
    erased_bytes: int = 0
    """The most that a relay needs to say which slots it lacked."""


class Parities(NamedTuple):
    """Of one hop, over that hop's messages. Without factors, each is a plain XOR."""

    symbols: tuple[Symbol, ...]
    factors: Factors = ()


class Scheme(Protocol):
    """Runs, proves and describes one code."""

    def source(self) -> HopEncoder: ...

    def relay(self, lane_width: int, window: int) -> tuple[Messages, Recoder]: ...

    def destination(self, lane_width: int, window: int) -> Messages: ...

    def footprint(self) -> Footprint: ...

    def verify(self) -> Violation | None: ...

    def parities(self, hop: int) -> Parities | None:
        """None if they change with what the relay has lost."""

    def as_json(self) -> dict[str, Any]:
        """All that defines it, beyond its promise and its size."""

    def latest_repairs(self, hop: int) -> tuple[int, ...]:
        """For each row, the most slots that its repair on this hop may take."""
