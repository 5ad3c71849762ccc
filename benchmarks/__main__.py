"""Measures Burstline beside its peers, on loopback, and prints Markdown tables. Linux only.

SRT and RIST are taken from PATH (Debian's srt-tools and rist-tools), and left out if absent.
"""

import argparse
import os
import platform
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from burstline import __version__, _speedups
from burstline.cli.parser import number

from . import coding, footprint, soak, speed
from .advice import ADVICE_PARTS
from .bonding import BONDED_CONDITIONS
from .conditions import CONDITIONS
from .harness import Bench, LeftOut
from .links import Condition, compare
from .picture import PICTURE_PARTS
from .queueing import QUEUE_PARTS
from .rtp import rtp
from .tcp import bonded_tcp, ping_beside_upload, tcp


def _compare_on(condition: Callable[[Bench], Condition], bench: Bench) -> None:
    compare(bench, condition(bench))


PARTS: dict[str, Callable[[Bench], None]] = {
    **PICTURE_PARTS,
    "rtp": rtp,
    **{name: partial(_compare_on, condition) for name, condition in CONDITIONS.items()},
    "tcp": tcp,
    **{name: partial(_compare_on, condition) for name, condition in BONDED_CONDITIONS.items()},
    "bond-tcp": bonded_tcp,
    **QUEUE_PARTS,
    "upload": ping_beside_upload,
    **ADVICE_PARTS,
    **{
        part.__name__: part
        for part in (
            *(speed.delay, speed.rates, speed.cpu, speed.overload, coding.codec),
            *(footprint.memory, footprint.scaling, footprint.timing),
            *(soak.soak, soak.flood),
        )
    },
}
GROUPS = {
    "picture": [*PICTURE_PARTS],
    "links": [*CONDITIONS, "tcp"],
    "bonding": [*BONDED_CONDITIONS, "bond-tcp"],
    "queue": [*QUEUE_PARTS, "upload"],
    "advice": [*ADVICE_PARTS],
    "speed": ["delay", "rates", "cpu"],
}

_TWICE = {
    "--recording": "a hop's loss, a packet every 10 ms",
    "--path-recording": "the same for a path, for bond-wifi",
    "--path-capacity": "Mahimahi's recording of a path, for bond-cellular",
}


def _file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file")
    return Path(text).resolve()


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text).resolve()


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    groups = (f"{name}, for all from {parts[0]} to {parts[-1]}" for name, parts in GROUPS.items())
    add, names = parser.add_argument, "; or ".join([", ".join(PARTS), *groups])
    add("parts", nargs="*", metavar="PART", help=f"any of {names} (default: all)")
    add("--udpspeeder", type=_file, metavar="PROGRAM", help="UDPspeeder's binary")
    pairs = [
        add(option, type=_file, action="append", default=[], metavar="FILE", help=meaning)
        for option, meaning in _TWICE.items()
    ]
    add("--capacity-recording", type=_file, metavar="FILE", help="Mahimahi's, for cellular")
    add(
        "--traces", type=_folder, metavar="FOLDER", help="the recordings that queue and advice name"
    )
    add("--only-burstline", action="store_true", help="leave out the peers and the bare link")
    add("--brief", action="store_true", help="on the links, only each tunnel's first setting")
    add(
        "--seconds", type=number(1, 7200), metavar="N", help="stream this long on each of the links"
    )
    args = parser.parse_args()
    for name in set(args.parts) - {*PARTS, *GROUPS}:
        parser.error(f"there is no part {name!r}; choose from {names}")
    for pair in pairs:
        if len(getattr(args, pair.dest)) not in (0, 2):
            parser.error(f"give {pair.option_strings[0]} twice, once for each hop or path")
    return args


def main() -> None:
    args = _arguments()
    parts = [part for name in args.parts for part in GROUPS.get(name, [name])]
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"Burstline {__version__} ({_speedups.describe()}), Python {platform.python_version()}")
    model = processor[1] if processor else platform.machine()
    print(f"{os.cpu_count()} cores of {model}, Linux {platform.release()}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            folder=Path(folder),
            udpspeeder=args.udpspeeder,
            recordings=args.recording,
            capacity_recording=args.capacity_recording,
            path_recordings=args.path_recording,
            path_capacities=args.path_capacity,
            only_burstline=args.only_burstline,
            seconds=args.seconds,
            brief=args.brief,
            traces=args.traces,
        )
        bench.set_up()
        for name in parts or PARTS:
            try:
                PARTS[name](bench)
            except LeftOut as reason:
                print(f"\n{name} is left out: {reason}.")


if __name__ == "__main__":
    main()
