"""Recordings of packet loss: read one in any known format, and describe it."""

from .reader import read_trace
from .statistics import run_lengths
from .trace import Trace

__all__ = ["Trace", "read_trace", "run_lengths"]
