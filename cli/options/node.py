"""What the source, relay and destination commands share."""

import argparse
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any

from ... import UsageError
from ...channel.net.address import Address, is_loopback, parse_ports
from ...channel.net.sockets.udp import is_on_loopback
from ...channel.wire.keys import check_ciphers
from ...channel.wire.packet import DEFAULT_PACKET, MAX_PACKET, MIN_PACKET
from ...nodes.session.delivery.playout import DELIVERIES
from ...nodes.session.hello import MAX_NAME_BYTES, MAX_PORTS
from ...nodes.session.settings import Settings
from ..output import as_json_line
from ..parser import checked, integer
from ..service import add_service_options, print_last
from .key import add_key_options, has_key, key_from
from .paths import PathOption
from .sockets import add_socket_options

if TYPE_CHECKING:
    from ...nodes.monitoring.web import Control

TERMS_COME_LATER = "each source's code and deadline come with its session"
SOURCE_OPTIONS = ("--deadline-ms", "--outage-ms", "--code", "--mode", "--max-late-ms")

_PATH_FIGURES = (
    ("round_trip_ms", "round trip {:.1f} ms"),
    ("queue_ms", "queue {:.1f} ms"),
    ("loss", "loss {:.1%}"),
    ("share", "share {:.0%}"),
    ("wire_bytes", "sent {} bytes"),
)


class EventLog:
    """The latest events, until the live page fetches them."""

    def __init__(self) -> None:
        self._events: deque[dict[str, Any]] = deque(maxlen=4096)

    def __call__(self, event: dict[str, Any]) -> None:
        event["at"] = monotonic()
        self._events.append(event)

    def take(self, order: dict[str, Any]) -> dict[str, Any]:
        """The newest 1000 at most: encoding more would hold up the node's packets."""
        events = list(self._events)[-1000:]
        complete = len(events) == len(self._events)
        self._events.clear()
        return {"now": monotonic(), "events": events, "complete": complete}


def add_ports_option(parser: argparse.ArgumentParser, option: str, meaning: str) -> None:
    parser.add_argument(
        option,
        type=checked(partial(parse_ports, most=MAX_PORTS)),
        action="extend",
        required=True,
        metavar="A",
        help=f"{meaning}; for several ports, repeat it or write HOST:5000-5001",
    )


def count_ports(option: str, addresses: Sequence[Address]) -> int:
    if len(addresses) > MAX_PORTS:
        raise UsageError(f"{option} has {len(addresses)} ports; give at most {MAX_PORTS}")
    for address, times in Counter(addresses).items():
        if times > 1:
            raise UsageError(f"{option} {address} is given twice; give it once")
    return len(addresses)


def add_name_option(parser: argparse._ActionsContainer, meaning: str) -> None:
    parser.add_argument("--name", type=checked(_parse_name), default=b"", metavar="N", help=meaning)


def _parse_name(text: str) -> bytes:
    if not text.isprintable() or not 0 < len(text.encode()) <= MAX_NAME_BYTES:
        raise UsageError(f"give a printable name of 1 to {MAX_NAME_BYTES} bytes, not {text!r}")
    return unicodedata.normalize("NFC", text).encode()


def add_node_options(parser: argparse.ArgumentParser) -> None:
    add_service_options(parser)
    add_key_options(parser)
    sizes = integer(MIN_PACKET, MAX_PACKET)
    parser.add_argument(
        "--max-packet",
        type=sizes,
        default=DEFAULT_PACKET,
        metavar="N",
        help="the largest UDP payload on a hop (default: %(default)s)",
    )
    add_socket_options(parser)


def add_deliver_option(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--deliver",
        choices=DELIVERIES,
        default="auto",
        help=f"hand {what} on once whole, in order, or at a constant delay. auto, the default, "
        "keeps MPEG-TS, SRT and RTP video in order, and passes the rest at once",
    )


def node_settings(
    args: argparse.Namespace, listens: Sequence[Address], paths: Sequence[PathOption]
) -> Settings:
    """`listens` are the addresses at which other nodes call it."""
    if must_stay_on_loopback(args) and (exposed := _off_loopback(listens, paths)):
        raise UsageError(
            f"{exposed[0]} is not on loopback, and there is no key; give --key-file or "
            "BURSTLINE_KEY (from burstline keygen), or --insecure to let anyone read and send"
        )
    if (key := key_from(args)) is not None:
        check_ciphers()
    return Settings(
        key=key,
        max_packet=args.max_packet,
        delivery=getattr(args, "deliver", "auto"),
        journal=EventLog() if args.control else None,
        uplinks=tuple(path.uplink for path in paths),
    )


def _off_loopback(listens: Sequence[Address], paths: Sequence[PathOption]) -> list[str]:
    addresses = [*listens, *(path.address for path in paths)]
    sources = [path.egress.source for path in paths if path.egress.source]
    return [
        *(str(address) for address in addresses if not is_on_loopback(address)),
        *(f"from={source}" for source in sources if not is_loopback(source)),
    ]


def must_stay_on_loopback(args: argparse.Namespace) -> bool:
    return not has_key(args) and not args.insecure


def node_controls(settings: Settings) -> dict[str, "Control"]:
    return {"events": settings.journal.take} if isinstance(settings.journal, EventLog) else {}


def print_counts(status: Mapping[str, Any], as_json: bool) -> None:
    print_last([as_json_line(status)] if as_json else describe_counts(status))


def describe_counts(status: Mapping[str, Any]) -> Iterator[str]:
    for hop, counts in status["hops"].items():
        line = (
            "received {received} packets, erased {erased}; delivered {delivered} datagrams, "
            "repaired {repaired}, late {late}, lost {lost}; sent {sent_datagrams}"
        ).format_map(counts)
        if counts["overhead"] is not None:
            line += f" at an overhead of {counts['overhead']:.2f}"
        yield f"{status['role']}: hop {hop}: {line}"
        for path in counts.get("paths", ()):
            yield f"{status['role']}: hop {hop}: {_describe_path(path)}"
    drops = ", ".join(f"{reason} {count}" for reason, count in sorted(status["drops"].items()))
    yield f"{status['role']}: dropped: {drops or 'nothing'}"


def _describe_path(path: Mapping[str, Any]) -> str:
    figures = [form.format(path[key]) for key, form in _PATH_FIGURES if path[key] is not None]
    state = [path["state"], *["metered"] * path["metered"]]
    return f"path {path['number']} ({path['name']}): {', '.join([*state, *figures])}"
