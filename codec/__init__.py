"""Streaming codes for three-node relay networks, on real bytes, with no sockets or clocks.

They follow Li and Ma, "Rate-Optimal Streaming Codes Under an Extended Delay Profile for
Three-Node Relay Networks With Burst Erasures". `mixed` and `adaptive` are our own constructions.
`scatter` is for the wider channel of the paper's equation 1.
"""

from .adaptive.code import AdaptiveCode
from .code import Code, Violation
from .constructions import make_code
from .scatter.code import ScatterCode
from .stages import verify
from .stream import DestinationDecoder, Packet, RelayCoder, SourceEncoder

__all__ = [
    "AdaptiveCode",
    "Code",
    "DestinationDecoder",
    "Packet",
    "RelayCoder",
    "ScatterCode",
    "SourceEncoder",
    "Violation",
    "make_code",
    "verify",
]
