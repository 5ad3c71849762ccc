"""The options that set up a node's sockets: marks on the tunnel's packets, and multicast."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from ... import UsageError
from ...channel.net.address import Address, is_multicast
from ...channel.net.sockets.options import SocketOptions, check_fwmark, interface_index
from ..parser import checked, integer


class NodeSockets(NamedTuple):
    tunnel: SocketOptions
    application: SocketOptions


def add_socket_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sockets").add_argument
    add(
        "--dscp",
        type=integer(0, 63),
        default=0,
        metavar="N",
        help="the class of the tunnel's packets, such as 46 for EF",
    )
    add(
        "--fwmark",
        type=checked(_parse_mark),
        default=0,
        metavar="N",
        help="mark the tunnel's packets, for policy routing or a firewall",
    )
    add(
        "--multicast-interface",
        type=checked(interface_index),
        default=0,
        metavar="NAME",
        help="where to join a group in --listen, or send to one in --forward",
    )
    add(
        "--multicast-ttl",
        type=integer(0, 255),
        default=1,
        metavar="N",
        help="for a group in --forward (default: 1, which no router passes)",
    )


def node_sockets(
    args: argparse.Namespace, listens: Sequence[Address], forwards: Sequence[Address]
) -> NodeSockets:
    if args.fwmark:
        check_fwmark(args.fwmark)
    if args.multicast_ttl != 1 and not any(map(_may_be_group, forwards)):
        raise UsageError("--multicast-ttl is for a group in --forward; give one, or leave it out")
    if args.multicast_interface and not any(map(_may_be_group, (*listens, *forwards))):
        raise UsageError(
            "--multicast-interface is for a group in --listen or --forward; give one, "
            "or leave it out"
        )
    both = SocketOptions(
        multicast_interface=args.multicast_interface, multicast_ttl=args.multicast_ttl
    )
    return NodeSockets(
        tunnel=both._replace(dscp=args.dscp, fwmark=args.fwmark, probes_sizes=True),
        application=both._replace(to_application=True),
    )


def _may_be_group(address: Address) -> bool:
    try:
        return is_multicast(address.host)
    except ValueError:  # a name
        return True


def _parse_mark(text: str) -> int:
    """`wg` and `ip rule` print marks in hexadecimal."""
    try:
        if 0 <= (mark := int(text, 0)) < 1 << 32:
            return mark
    except ValueError:
        pass
    raise UsageError(f"give a number of up to 32 bits, like 51820 or 0xca6c, not {text!r}")
