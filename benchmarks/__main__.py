"""Measures Burstline beside its peers, on loopback, and prints Markdown tables. Linux only.

SRT and RIST are taken from PATH (Debian's srt-tools and rist-tools), and left out if absent.
"""

import argparse
import os
import platform
import re
import tempfile
from pathlib import Path

from burstline import __version__, _speedups

from . import coding, footprint, loss, soak, speed
from .harness import Bench

PARTS = {
    part.__name__: part
    for part in (
        *(speed.rates, speed.cpu, coding.codec),
        *(footprint.memory, footprint.scaling, footprint.timing),
        *(loss.delay, loss.outages, loss.recordings, loss.scatter),
        soak.soak,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)"
    )
    parser.add_argument("--udpspeeder", type=Path, metavar="PROGRAM", help="UDPspeeder's binary")
    parser.add_argument(
        "--recording",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a hop's loss, a packet every 10 ms",
    )
    args = parser.parse_args()
    for name in set(args.parts) - set(PARTS):
        parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    for path in filter(None, [args.udpspeeder, *args.recording]):
        if not path.is_file():
            parser.error(f"{path} is not a file")
    if len(args.recording) not in (0, 2):
        parser.error("give --recording twice, once for each hop")
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"Burstline {__version__} ({_speedups.describe()}), Python {platform.python_version()}")
    model = processor[1] if processor else platform.machine()
    print(f"{os.cpu_count()} cores of {model}, Linux {platform.release()}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench.set_up(
            Path(folder), args.udpspeeder and args.udpspeeder.resolve(), args.recording
        )
        for name in args.parts or PARTS:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
