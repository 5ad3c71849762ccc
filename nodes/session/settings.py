"""What a node is told at its start. The terms of a session come from its source."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...channel.net.machine import Uplink
from ...channel.wire.handshake import Entropy
from ...channel.wire.packet import DEFAULT_PACKET
from .hello import Extensions

Journal = Callable[[dict[str, Any]], None]
"""Takes the events that the live page draws."""


@dataclass(frozen=True)
class Settings:
    key: bytes | None = field(default=None, repr=False)
    max_packet: int = DEFAULT_PACKET
    delivery: str = "auto"
    entropy: Entropy = secrets.token_bytes
    journal: Journal | None = None
    on_advice: Callable[[int], None] | None = None
    """A source tells it the advised bitrate, twenty times a second."""
    extensions: Extensions = Extensions.ALL
    uplinks: tuple[Uplink, ...] = ()
    """Of `--forward` or `--call`. With two or more, its hop is bonded."""

    @property
    def offered(self) -> Extensions:
        """Without a key there is nothing to keep secret."""
        return self.extensions & ~Extensions.SECRECY if self.key is None else self.extensions
