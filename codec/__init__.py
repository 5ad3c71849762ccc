"""Streaming codes for three-node relay networks, on real bytes, with no sockets or clocks.

They follow Li and Ma, "Rate-Optimal Streaming Codes Under an Extended Delay Profile for
Three-Node Relay Networks With Burst Erasures". The `adaptive` construction is our own.
"""

from .adaptive.code import AdaptiveCode
from .code import Code, Violation
from .constructions import make_code
from .stream import DestinationDecoder, Packet, RelayCoder, SourceEncoder
from .verify import verify

__all__ = [
    "AdaptiveCode",
    "Code",
    "DestinationDecoder",
    "Packet",
    "RelayCoder",
    "SourceEncoder",
    "Violation",
    "make_code",
    "verify",
]
