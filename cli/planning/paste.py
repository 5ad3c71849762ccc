"""The commands that `plan` prints, one for each node."""

import shlex
from typing import NamedTuple

from ...channel.net.address import Address
from ...nodes.session.terms import Terms
from .shape import Shape

_HERE = "127.0.0.1"
_RELAY_PORT, _DESTINATION_PORT = 9001, 9002


class _Place(NamedTuple):
    listens_at: Address
    found_at: Address


def commands(terms: Terms, shape: Shape) -> list[str]:
    relays = [_place(each, _RELAY_PORT) for each in shape.relays]
    destination = _place(shape.destination, _DESTINATION_PORT)
    key = " --key-file burstline.key" if shape.destination or any(shape.relays) else ""
    name = f" {_name_flag(shape.name)}" if shape.name else ""
    entry, exit = _application_ports(shape)
    forwards = [f" --forward {place.found_at}" for place in (*relays, destination)]
    reached = f"--listen {destination.listens_at}"
    if shape.destination_calls:
        forwards[-1], reached = "", f"--call {relays[-1].found_at}{name}"
    return [
        f"burstline source --listen {_HERE}:{entry}{forwards[0]}{name}{key} {terms.flags()}",
        *(
            f"burstline relay --listen {relay.listens_at}{forward}{key}"
            for relay, forward in zip(relays, forwards[1:], strict=True)
        ),
        f"burstline destination {reached} --forward {_HERE}:{exit}{key}",
    ]


def print_commands(lines: list[str], shape: Shape) -> None:
    entry, exit = (f"port{'s' * (shape.ports > 1)} {each}" for each in _application_ports(shape))
    print(f"\nSend to {entry} at the source, and listen on {exit} at the destination:\n")
    for line in lines:
        print(f"  {line}")


def _place(given: Address | None, usual_port: int) -> _Place:
    if given is None:
        return _Place(Address(_HERE, usual_port), Address(_HERE, usual_port))
    return _Place(given._replace(host="::" if ":" in given.host else "0.0.0.0"), given)


def _application_ports(shape: Shape) -> list[str]:
    """A range starts on an even port, as RTP wants, and clear of the nodes' own."""
    if shape.ports == 1:
        return ["9000", "9003"]
    return [f"{first}-{first + shape.ports - 1}" for first in (9100, 9200)]


def _name_flag(name: str) -> str:
    return f"--name{'=' if name.startswith('-') else ' '}{shlex.quote(name)}"
