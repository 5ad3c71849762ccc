"""Which nodes a planned tunnel has, and where they are."""

import argparse
from typing import NamedTuple

from ... import UsageError
from ...channel.net.address import Address
from ...nodes.session.hello import MAX_PORTS
from ...nodes.session.terms import MAX_HOPS
from ..options.node import add_name_option
from ..parser import integer
from ..service import address


class Shape(NamedTuple):
    relays: tuple[Address | None, ...]
    """From the source on. A node without an address shares the machine of the one before it."""
    destination: Address | None
    destination_calls: bool
    name: str
    ports: int

    @property
    def hops(self) -> int:
        return len(self.relays) + 1


def add_shape_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the commands to paste", "without these, they run on one machine, with one relay"
    )
    add = group.add_argument
    add(
        "--relay",
        type=address,
        action="append",
        metavar="A",
        help="where the source will find the relay; repeat it for a chain",
    )
    add("--no-relay", action="store_true", help="the source sends straight to the destination")
    add("--destination", type=address, metavar="A", help="where the destination will be found")
    add(
        "--destination-calls",
        action="store_true",
        help="instead, it calls the last relay, as from behind NAT",
    )
    add_name_option(group, "with --destination-calls: the name by which the ends meet")
    add(
        "--ports",
        type=integer(1, MAX_PORTS),
        default=1,
        metavar="N",
        help="how many ports the application uses, such as 2 for RTP and RTCP",
    )


def shape_from(args: argparse.Namespace) -> Shape:
    if args.no_relay and args.relay:
        raise UsageError("give --relay or --no-relay, not both")
    if args.destination_calls and args.no_relay:
        raise UsageError("a destination can call only a relay; leave out --no-relay")
    if args.destination_calls and args.destination:
        raise UsageError("a destination that calls needs no address; leave out --destination")
    if args.name and not args.destination_calls:
        raise UsageError("--name is for a destination that calls; add --destination-calls")
    relays = () if args.no_relay else tuple(args.relay or [None])
    if len(relays) >= MAX_HOPS:
        raise UsageError(f"a chain has at most {MAX_HOPS - 1} relays; give fewer --relay")
    given = [each for each in (*relays, args.destination) if each]
    if twice := next((each for each in given if given.count(each) > 1), None):
        raise UsageError(f"two nodes are at {twice}, so packets would circle; change one")
    return Shape(relays, args.destination, args.destination_calls, args.name.decode(), args.ports)
