"""Forward any UDP traffic, in both directions, over a link that is as bad as you say.

--delay-ms and --jitter-ms apply both ways. All else applies on the way to --forward, and has a
--reverse- twin for the way back. A packet meets the loss, then the queue, and then the delay.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any

from ... import UsageError
from ...channel.net.address import Address
from ...channel.net.routing.resolver import Resolver
from ...channel.net.routing.wiring import Wiring
from ...channel.net.sockets.udp import listen_at
from ...channel.proxy.bottleneck import LARGEST_QUEUE_KB, USUAL_QUEUE_KB
from ...channel.proxy.injection import Injection, SlotInjection
from ...channel.proxy.link import Impairments, Link, Shadow
from ...channel.proxy.loss_spec import FORMS, parse_loss
from ...channel.proxy.phase import PHASE_FORM
from ...channel.proxy.proxy import Proxy
from ...channel.proxy.shape_spec import CAPACITY_FORMS, DELAY_FORMS, parse_capacity, parse_delay
from ...dashboard.orders import number_in, text_in, truth_in, whole_number_in
from ..options.sidecar import doubt_about
from ..options.trace import add_trace_options, load_trace
from ..output import as_json_line
from ..parser import integer, number
from ..service import (
    Service,
    add_service_options,
    address,
    check_service_options,
    print_last,
    serve,
    start_log,
)

if TYPE_CHECKING:
    from ...nodes.monitoring.web import Control

_DAMAGE = {"reorder": "held back", "duplicate": "sent twice", "corrupt": "given a flipped bit"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        f"{__doc__}\nA loss SPEC is one of:\n{FORMS}\n\nA capacity is one of:\n{CAPACITY_FORMS}"
        f"\n\nAn extra delay is one of:\n{DELAY_FORMS}\n\nAny of the three may be:\n{PHASE_FORM}"
    )
    for option, meaning in (("--listen", "clients send"), ("--forward", "their packets go")):
        parser.add_argument(
            option, type=address, required=True, metavar="A", help=f"where {meaning}"
        )
    add_service_options(parser)
    add, milliseconds = parser.add_argument, number(0, 60_000)
    add("--delay-ms", type=milliseconds, default=0, metavar="D", help="delay each way")
    add(
        "--jitter-ms",
        type=milliseconds,
        default=0,
        metavar="J",
        help="up to this much more, keeping the order",
    )
    add(
        "--seed",
        type=integer(0, 1 << 63),
        default=0,
        metavar="N",
        help="the same seed gives the same loss",
    )
    for prefix, way in (("--", "on the way there"), ("--reverse-", "on the way back")):
        add(f"{prefix}loss", default="none", metavar="SPEC", help=f"loss {way} (default: none)")
        add(f"{prefix}capacity", default="none", metavar="SPEC", help=f"a bottleneck {way}")
        add(
            f"{prefix}queue-kb",
            type=number(0, LARGEST_QUEUE_KB),
            default=USUAL_QUEUE_KB,
            metavar="N",
            help="its queue, in thousands of bytes (default: %(default)s)",
        )
        add(f"{prefix}extra-delay", default="none", metavar="SPEC", help=f"varying delay {way}")
        for name, fate in _DAMAGE.items():
            add(
                prefix + name,
                type=number(0, 100),
                default=0,
                metavar="P",
                help=f"percent {fate} {way}",
            )
    add(
        "--both-ways",
        action="store_true",
        help="--loss also takes the way back: outages at the same moments, "
        "and loss that is counted in packets by draws of its own",
    )
    add(
        "--reorder-ms",
        type=milliseconds,
        default=5,
        metavar="D",
        help="how long a packet is held back (default: 5)",
    )
    add(
        "--shadow-listen",
        type=address,
        metavar="A",
        help="carry a second stream over the same link, from here",
    )
    add("--shadow-forward", type=address, metavar="A", help="to here")
    add(
        "--shadow-draws",
        action="store_true",
        help="it draws its own loss where that goes by packets; for one of several paths",
    )
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    check_service_options(args, [args.listen], [args.forward])
    if (args.shadow_listen is None) != (args.shadow_forward is None):
        raise UsageError("give both --shadow-listen and --shadow-forward")
    if args.shadow_draws and args.shadow_listen is None:
        raise UsageError("--shadow-draws needs --shadow-listen and --shadow-forward; give them too")
    if args.both_ways and args.reverse_loss != "none":
        raise UsageError("--both-ways gives the way back its loss; leave out --reverse-loss")
    forward = Link(_impairments(args, ""), f"{args.seed} ")
    proxy = Proxy(
        forward, forward.way_back(_impairments(args, "reverse_"), f"{args.seed} reverse_")
    )
    proxy.settings = {
        "loss": args.loss,
        "both_ways": args.both_ways,
        "delay_ms": round(1000 * forward.impairments.least_delay, 6),
        "capacity": args.capacity,
        "queue_kb": args.queue_kb,
    }
    wiring = _wiring(args.listen, args.forward)._replace(doubt=doubt_about(args, [args.listen]))
    services = [Service(proxy, wiring)]
    if args.shadow_listen is not None:
        shadow = Proxy(*(Shadow(way, args.shadow_draws) for way in (forward, proxy.reverse)))
        services.append(Service(shadow, _wiring(args.shadow_listen, args.shadow_forward)))
    controls: dict[str, Control] = {}
    if args.control:
        controls["loss"] = partial(_change_loss, proxy, args.loss)
        controls["capacity"] = partial(_change_capacity, proxy)
        controls["burst"] = partial(_inject_burst, proxy.forward)
        controls["plug"] = partial(_plug, proxy)
    start_log("proxy", args)
    status = serve(services, args.metrics, controls)
    print_last([as_json_line(status)] if args.json else _describe_counts(status))
    return 0


def _describe_counts(status: dict[str, Any]) -> Iterator[str]:
    for name in ("forward", "reverse", "drops"):
        counts = ", ".join(f"{fate} {count}" for fate, count in status[name].items())
        yield f"proxy: {name}: {counts or 'none'}"


def _wiring(listen: Address, forward: Address) -> Wiring:
    return Wiring([listen_at(listen)], [Resolver(forward)])


def _impairments(args: argparse.Namespace, prefix: str) -> Impairments:
    return Impairments(
        loss=parse_loss(getattr(args, f"{prefix}loss"), partial(load_trace, args=args)),
        delay=args.delay_ms / 1000,
        jitter=args.jitter_ms / 1000,
        reorder_delay=args.reorder_ms / 1000,
        capacity=parse_capacity(getattr(args, f"{prefix}capacity"), files=True),
        queue_bytes=round(1000 * getattr(args, f"{prefix}queue_kb")),
        extra_delay=parse_delay(getattr(args, f"{prefix}extra_delay")),
        both_ways=args.both_ways,
        **{name: getattr(args, prefix + name) / 100 for name in _DAMAGE},
    )


def _change_loss(proxy: Proxy, first_spec: str, order: dict[str, Any]) -> dict[str, Any]:
    """Without a spec, both directions start over: with their next packet, or `at` a time on this
    machine's monotonic clock."""
    if "spec" in order:
        proxy.forward.set_loss(parse_loss(str(order["spec"])))
    else:
        now = monotonic()
        at = number_in(order, "at", now - 60, now + 60) if "at" in order else None
        for link in (proxy.forward, proxy.reverse):
            link.start_over(link.impairments, at)
    proxy.settings["loss"] = order.get("spec", first_spec)
    return {}


def _change_capacity(proxy: Proxy, order: dict[str, Any]) -> dict[str, Any]:
    """Takes `spec` and perhaps `queue_kb`, for the way there."""
    spec, queue_kb = text_in(order, "spec", 1000), proxy.settings["queue_kb"]
    if "queue_kb" in order:
        queue_kb = number_in(order, "queue_kb", 0, LARGEST_QUEUE_KB)
    proxy.forward.set_capacity(parse_capacity(spec), round(1000 * queue_kb))
    proxy.settings |= {"capacity": spec, "queue_kb": queue_kb}
    return {}


def _plug(proxy: Proxy, order: dict[str, Any]) -> dict[str, Any]:
    proxy.plug(truth_in(order, "plugged"), monotonic())
    return {}


def _inject_burst(link: Link, order: dict[str, Any]) -> dict[str, Any]:
    """Takes `slots` or `ms`, and `quiet_ms`. An empty order only asks how the last one stands."""
    now = monotonic()
    if order:
        if link.injection is not None and link.injection.holds(now):
            raise UsageError("a burst is under way on this hop; wait for it to end")
        quiet = number_in(order, "quiet_ms", 0, 60_000) / 1000
        if "slots" in order:
            link.injection = SlotInjection(whole_number_in(order, "slots", 1, 1000), quiet, now)
        else:
            link.injection = Injection(number_in(order, "ms", 1, 60_000) / 1000, quiet, now)
    if link.injection is None:
        return {"now": now, "under_way": False, "began": None}
    return {"now": now, "under_way": link.injection.holds(now), "began": link.injection.began}
