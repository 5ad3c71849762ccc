"""Where people reach `demo` and `watch`: the page, and the UDP port for their own datagrams."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from ... import UsageError
from ...channel.net.address import Address, is_wildcard
from ...channel.net.sockets.udp import listen_at
from ...dashboard.own_traffic import Door
from ...lab.layout import free_addresses
from ..parser import integer
from ..service import address


class Place(NamedTuple):
    choices: Sequence[Address]
    """To listen at: the first that is free. With none, nothing listens."""
    outer_port: int | None = None
    """The port that people use, if a container publishes it under another."""

    def as_reached(self, listening: Address, loopback: str) -> Address:
        host = loopback if is_wildcard(listening.host) else listening.host
        return Address(host, self.outer_port or listening.port)


def add_door_options(parser: argparse.ArgumentParser, usual_udp: str) -> None:
    add = parser.add_argument
    add(
        "--udp",
        type=address,
        metavar="A",
        help=f"datagrams sent here cross the tunnel, and go back to their sender ({usual_udp})",
    )
    for name in ("page", "udp"):
        add(
            f"--{name}-port",
            type=integer(1, 65535),
            metavar="N",
            help=f"the port for --{name} on loopback, or the one that a container publishes it as",
        )


def place_for(given: Address | None, port: int | None, usual: Address | None = None) -> Place:
    """Only the `usual` address gives way to a free one, since nobody has asked for it."""
    if given:
        return Place([given], port)
    if port:
        return Place([Address("127.0.0.1", port)])
    return Place([usual, *free_addresses(1)] if usual else [])


def open_door(udp: Place) -> Door | None:
    for choice in udp.choices:
        try:
            return Door(listen_at(choice), udp.as_reached(choice, "127.0.0.1"))
        except UsageError:
            if choice is udp.choices[-1]:
                raise
    return None
