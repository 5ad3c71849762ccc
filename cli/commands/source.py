"""Take datagrams from any application, and send them, protected, to a relay or a destination.

It needs nothing but a deadline. The other nodes learn the terms from the source.
"""

import argparse
from functools import partial
from time import monotonic
from typing import Any

from ...channel.net.resolver import Resolver
from ...channel.net.runner import Wiring
from ...channel.net.sockets import listen_at
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import describe_budget
from ...nodes.source import Source
from ..options import node
from ..options.sockets import node_sockets
from ..options.terms import add_terms_options, add_traffic_options, terms_from, terms_from_flags
from ..service import Service, address, check_service_options, serve, start_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    node.add_ports_option(parser, "--listen", "where applications send")
    parser.add_argument(
        "--forward", type=address, required=True, metavar="A", help="a relay, or the destination"
    )
    node.add_name_option(parser, "which destination, if several call the relay")
    node.add_node_options(parser)
    node.add_deliver_option(parser, "replies")
    add_terms_options(parser)
    add_traffic_options(
        parser, Traffic(), "what --outage-ms chooses the slot for; any traffic is carried"
    )


def run(args: argparse.Namespace) -> int:
    terms = terms_from(args)
    check_service_options(args, args.listen, [args.forward])
    settings = node.node_settings(args, [args.forward])
    source = Source(settings, terms, node.count_ports("--listen", args.listen), args.name)
    controls = node.node_controls(settings)
    if args.control:
        controls["terms"] = partial(_change_terms, source)
    forward = Resolver(args.forward, node.must_stay_on_loopback(args))
    sockets = node_sockets(args, args.listen, [args.forward])
    listeners = [listen_at(each, options=sockets.application) for each in args.listen]
    service = Service(source, Wiring(listeners, [forward], sockets.tunnel))
    start_log("source", args)
    remarks = [terms.describe(), describe_budget(terms)]
    node.print_counts(serve([service], args.metrics, controls, remarks), args.json)
    return 0


def _change_terms(source: Source, order: dict[str, Any]) -> dict[str, Any]:
    terms = terms_from_flags(str(order["flags"]))
    source.change_terms(terms, monotonic())
    source.notices.append(f"changing to {terms.describe()}; {describe_budget(terms)}")
    return {"flags": terms.flags()}
