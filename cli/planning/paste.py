"""The three commands that `plan` prints."""

import argparse

from ...channel.net.address import Address
from ...nodes.session.terms import Terms
from ..service import address


def add_paste_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the commands to paste", "without these, they run on one machine"
    ).add_argument
    add("--relay", type=address, metavar="A", help="where the source will find the relay")
    add(
        "--destination", type=address, metavar="A", help="where the relay will find the destination"
    )


def commands(terms: Terms, args: argparse.Namespace) -> list[str]:
    relay = args.relay or Address("127.0.0.1", 9001)
    destination = args.destination or Address("127.0.0.1", 9002)
    key = " --key-file burstline.key" if args.relay or args.destination else ""

    def listen(given: Address | None, at: Address) -> Address:
        return at if given is None else at._replace(host="::" if ":" in at.host else "0.0.0.0")

    nodes = [
        ("source", "127.0.0.1:9000", relay, f"{key} {terms.flags()}"),
        ("relay", listen(args.relay, relay), destination, key),
        ("destination", listen(args.destination, destination), "127.0.0.1:9003", key),
    ]
    return [f"burstline {role} --listen {at} --forward {to}{more}" for role, at, to, more in nodes]


def print_commands(lines: list[str]) -> None:
    print("\nSend to port 9000 at the source, and listen on port 9003 at the destination:\n")
    for line in lines:
        print(f"  {line}")
