"""`--advise`: the source tells an encoder how much to send."""

import argparse
import contextlib
import json
import socket

from ... import UsageError
from ...channel.net.address import Address, SocketAddress
from ...channel.net.routing.resolver import Resolver
from ...channel.net.sockets import udp
from ...nodes.session.terms import Terms
from ..service import address, is_same_place


def add_advise_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--advise",
        type=address,
        metavar="A",
        help='send {"bitrate": N} here every 50 ms: the bits a second that the tunnel can carry',
    )


def check_advise(args: argparse.Namespace, terms: Terms) -> None:
    if args.advise is None:
        return
    if terms.mode == "fixed":
        raise UsageError(
            "fixed mode has no send queue, and so gives no advice; "
            "leave out --advise, or give --deadline-ms alone for eager mode"
        )
    taken = {"--listen": args.listen, "--forward": [path.address for path in args.forward]}
    for option, addresses in taken.items():
        if any(is_same_place(args.advise, each) for each in addresses):
            raise UsageError(
                f"--advise and {option} are the same; give --advise the encoder's own port"
            )


class AdviceSender:
    """The encoder may start later, or not at all, so a datagram that fails is no news."""

    def __init__(self, encoder: Address) -> None:
        self._resolver = Resolver(encoder)
        self._sockets: dict[SocketAddress, socket.socket] = {}  # by what they are bound to

    def send(self, bitrate: int) -> None:
        for target in self._resolver.addresses[:1]:
            with contextlib.suppress(OSError):
                if (own := udp.facing(target)) not in self._sockets:
                    self._sockets[own] = udp.open_socket(own, trains=False)
                self._sockets[own].sendto(json.dumps({"bitrate": bitrate}).encode() + b"\n", target)

    async def follow_name(self) -> None:
        await self._resolver.follow(lambda: False, lambda: None)
