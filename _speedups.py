"""Chooses between a C function and its pure twin. BURSTLINE_PURE=1 always takes the twin."""

import importlib
import os
from typing import TypeVar

Function = TypeVar("Function")


def pick(module: str, name: str, twin: Function) -> Function:
    if os.environ.get("BURSTLINE_PURE", "0") not in ("", "0"):
        return twin
    try:
        compiled: Function = getattr(importlib.import_module(f".{module}", __package__), name)
    except ImportError:
        return twin
    return compiled


def describe() -> str:
    """Which of the two runs, for each function that has a twin."""
    kernels = {
        "XOR": ("codec._matrix", "run_xors"),
        "GF(256)": ("codec._gf256", "combine"),
        "receive": ("channel.net._recvmmsg", "receive"),
    }
    return ", ".join(
        f"{job}: {'C' if pick(*where, None) else 'pure Python'}" for job, where in kernels.items()
    )
