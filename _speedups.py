"""Chooses between a C function and its pure twin. BURSTLINE_PURE=1 always takes the twin."""

import importlib
import os
import shutil
import sysconfig
from typing import TypeVar

Function = TypeVar("Function")

FAST_PATH = "channel._fast_path"
_JOBS = {
    "XOR": "codec._matrix",
    "GF(256)": "codec._gf256",
    "frames": "nodes.fixed._framing",
    "receive": "channel.net.sockets._recvmmsg",
    "fast path": FAST_PATH,
}


def lack(module: str = FAST_PATH) -> str | None:
    """Why a twin has to stand in for it, and how to mend that."""
    if os.environ.get("BURSTLINE_PURE", "0") not in ("", "0"):
        return "BURSTLINE_PURE is set"
    try:
        importlib.import_module(f".{module}", __package__)
    except ModuleNotFoundError:
        return f"its C was not built; on Linux, {_what_a_build_needs()}"
    except ImportError as error:
        return str(error)
    return None


def _what_a_build_needs() -> str:
    compiler = (sysconfig.get_config_var("CC") or "cc").split()[0]
    lacking = [] if shutil.which(compiler) else ["a C compiler (gcc)"]
    if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
        lacking.append("Python's headers (python3-dev, or python3-devel)")
    return f"install {' and '.join(lacking)}{', and then ' * bool(lacking)}Burstline again"


def pick(module: str, name: str, twin: Function) -> Function:
    assert module in _JOBS.values(), f"{module} would pass for one that was not built"
    if lack(module):
        return twin
    compiled: Function = getattr(importlib.import_module(f".{module}", __package__), name)
    return compiled


def describe() -> str:
    """Which of the two runs, for each job that has a twin."""
    return ", ".join(f"{job}: {'pure Python' if lack(c) else 'C'}" for job, c in _JOBS.items())
