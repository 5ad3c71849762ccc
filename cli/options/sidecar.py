"""Tells a --listen on a container's loopback, which no published port reaches, from a sidecar's.

From inside, the two look alike until a packet comes. So the node is not ready until then, unless it
is told that it is a sidecar.
"""

import argparse
import os
from collections.abc import Sequence

from ...channel.net.address import Address
from ...channel.net.routing.wiring import Doubt
from ...channel.net.sockets.container import has_container_network
from ...channel.net.sockets.udp import is_on_loopback


def add_sidecar_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sidecar",
        action="store_true",
        help="in a container: --listen is on loopback on purpose, for a sender that shares it",
    )


def doubt_about(
    args: argparse.Namespace, listens: Sequence[Address], calls: Sequence[Address] = ()
) -> Doubt | None:
    """`calls` must answer before it is ready."""
    if args.sidecar or not listens or not has_container_network():
        return None
    if not all(map(is_on_loopback, listens)):
        return None
    # An answer over loopback shows that the network is shared. And a pod is ready only as a whole,
    # so its application might never be given anything to send.
    excused = any(map(is_on_loopback, calls)) or bool(os.getenv("KUBERNETES_SERVICE_HOST"))
    return Doubt(
        f"--listen {listens[0]} is the container's own loopback, which no published port reaches; "
        f"listen on 0.0.0.0:{listens[0].port}, or give --sidecar if the sender shares this network",
        is_fault=not excused,
    )
