"""The options that say how to read a recording, for every command that takes one."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..parser import number

if TYPE_CHECKING:
    from ...channel.recordings import Trace


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a recording")
    group.add_argument(
        "--interval-ms",
        type=number(0.001, 3_600_000),
        metavar="MS",
        help="the time between its packets, where the file does not tell",
    )
    group.add_argument(
        "--direction",
        choices=("up", "down", "both"),
        help="irtt: the loss towards the server, from it, or of the round trip (default: both)",
    )
    group.add_argument(
        "--column", metavar="NAME", help="CSV: the column of 0s and 1s, by name or number from 1"
    )
    group.add_argument(
        "--stream",
        metavar="WHICH",
        help="one of several RTP streams (by number or SSRC) or pinged hosts (by number or name)",
    )
    group.add_argument(
        "--one-means",
        choices=("lost", "received"),
        help="what a 1 stands for (default: what the file's heading says, or else lost)",
    )


def load_trace(path: Path, args: argparse.Namespace) -> "Trace":
    from ...channel.recordings import read_trace  # numpy loads only when there is a file to read

    return read_trace(
        path,
        interval_ms=args.interval_ms,
        direction=args.direction,
        column=args.column,
        stream=args.stream,
        one_means=args.one_means,
    )
