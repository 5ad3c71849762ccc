"""Recordings of packet loss: read one in any known format, and describe it."""

from .gilbert_elliott import GilbertElliott, fit_gilbert_elliott
from .reader import read_trace
from .statistics import Spread, run_lengths
from .trace import Trace

__all__ = ["GilbertElliott", "Spread", "Trace", "fit_gilbert_elliott", "read_trace", "run_lengths"]
