"""The paths to the next node: a source's or a relay's --forward, and a destination's --call."""

import argparse
import ipaddress
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ... import UsageError
from ...channel.net.address import Address, parse_address
from ...channel.net.machine import MAX_PATHS, Uplink
from ...channel.net.routing.resolver import Resolver
from ...channel.net.sockets.egress import Egress, check_binding_to_interfaces
from ..parser import checked

FORM = "ADDRESS[,via=INTERFACE][,from=ADDRESS][,metered]"

_LONGEST_INTERFACE = 15


class PathOption(NamedTuple):
    name: str
    """As it was written, less `,metered`."""
    address: Address
    egress: Egress

    @property
    def uplink(self) -> Uplink:
        return Uplink(self.name, self.egress.metered)

    def resolver(self, loopback_only: bool) -> Resolver:
        return Resolver(self.address, loopback_only, self.egress.family)


def add_paths_option(
    parser: argparse.ArgumentParser, option: str, meaning: str, required: bool = False
) -> None:
    parser.add_argument(
        option,
        type=checked(parse_paths),
        action="extend",
        default=[],
        required=required,
        metavar="A",
        help=f"{meaning}; repeat it to bond up to {MAX_PATHS} paths, each {FORM}",
    )


def parse_paths(text: str) -> list[PathOption]:
    """Spaces separate several, because an environment variable cannot be repeated."""
    return [_parse_path(each) for each in text.split() or [text]]


def check_paths(option: str, paths: Sequence[PathOption]) -> None:
    if len(paths) > MAX_PATHS:
        raise UsageError(f"{option} has {len(paths)} paths; give at most {MAX_PATHS}")
    for way, times in Counter(f"{path.address}{path.egress}" for path in paths).items():
        if times > 1:
            raise UsageError(
                f"{option} {way} is given twice; give it once, or tell the paths apart "
                "with via= or from="
            )
    if paths and all(path.egress.metered for path in paths):
        raise UsageError(
            f"every path of {option} is metered, and such a path only stands in for others; "
            "leave metered off the one that should carry the traffic"
        )
    if any(path.egress.interface for path in paths):
        check_binding_to_interfaces()


def _parse_path(text: str) -> PathOption:
    first, *words = text.split(",")
    address = parse_address(first)
    values: dict[str, str] = {}
    for word in words:
        key, equals, value = word.partition("=")
        if key + equals not in ("via=", "from=", "metered"):
            raise UsageError(f"a path has no {word!r}; write it as {FORM}")
        if key in values:
            raise UsageError(f"{text} has {key} twice; give it once, and repeat the whole path")
        values[key] = value
    interface = _parse_interface(values["via"]) if "via" in values else ""
    source = _parse_source(values["from"], address, interface) if "from" in values else ""
    name = ",".join([first, *(word for word in words if word != "metered")])
    return PathOption(name, address, Egress(interface, source, "metered" in values))


def _parse_interface(text: str) -> str:
    well_formed = text.isprintable() and not set(text) & set("/:")
    if not well_formed or not 0 < len(text.encode()) <= _LONGEST_INTERFACE:
        raise UsageError(f"give via= an interface's name, as ip link shows it, not {text!r}")
    return text


def _parse_source(text: str, target: Address, interface: str) -> str:
    source, numeric_target = _ip_address(text), _ip_address(target.host)
    if source is None or source.is_unspecified or source.is_multicast:
        raise UsageError(
            f"give from= one of this machine's IP addresses, with no port, not {text!r}"
        )
    if "%" in text or (source.version == 6 and source.is_link_local and not interface):
        raise UsageError(f"name the link apart: from={text.partition('%')[0]},via=INTERFACE")
    if numeric_target is not None and numeric_target.version != source.version:
        raise UsageError(
            f"from={text} cannot reach {target}; give an IPv{numeric_target.version} address"
        )
    return str(source)


def _ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text.removeprefix("[").removesuffix("]"))
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
