"""The options that say how to read a recording, for every command that takes one."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..parser import number

if TYPE_CHECKING:
    from ...channel.recordings import Trace

# By the name of the argument of `read_trace` that each one sets.
_OPTIONS: dict[str, dict[str, Any]] = {
    "interval_ms": {
        "type": number(0.001, 3_600_000),
        "metavar": "MS",
        "help": "the time between its packets, where the file does not tell",
    },
    "direction": {
        "choices": ("up", "down", "both"),
        "help": "irtt: the loss towards the server, from it, or of the round trip (default: both)",
    },
    "column": {
        "metavar": "NAME",
        "help": "CSV: the column that shows the losses, by name or number from 1",
    },
    "stream": {
        "metavar": "WHICH",
        "help": "one of several RTP streams (by number or SSRC) "
        "or pinged hosts (by number or name)",
    },
    "one_means": {
        "choices": ("lost", "received"),
        "help": "what a 1 stands for (default: what the file's heading says, or else lost)",
    },
}


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a recording")
    for name, settings in _OPTIONS.items():
        group.add_argument(_flag(name), **settings)


def trace_flags(args: argparse.Namespace) -> list[str]:
    """Those that were given, to hand on to another command."""
    return [f"{_flag(name)}={value}" for name, value in _given(args).items()]


def load_trace(path: Path, args: argparse.Namespace) -> "Trace":
    from ...channel.recordings import read_trace  # numpy loads only when there is a file to read

    return read_trace(path, **_given(args))


def _given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
