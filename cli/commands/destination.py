"""Repair the last hop, hand the datagrams to an application, and carry its replies back."""

import argparse

from ... import UsageError
from ...channel.net.routing.resolver import Resolver
from ...channel.net.routing.wiring import Wiring
from ...channel.net.sockets.udp import listen_at
from ...nodes.destination import Destination
from ..options import node
from ..options.paths import add_paths_option, check_paths
from ..options.sidecar import doubt_about
from ..options.sockets import node_sockets
from ..parser import Parser
from ..service import Service, address, check_service_options, serve, start_log


def add_arguments(parser: Parser) -> None:
    parser.left_to_the_source = node.SOURCE_OPTIONS
    add = parser.add_argument
    add("--listen", type=address, metavar="A", help="where the source or a relay sends")
    add_paths_option(parser, "--call", "instead, call this relay, as from behind NAT")
    node.add_name_option(parser, "with --call: the name by which sources ask for it")
    node.add_ports_option(parser, "--forward", "the application")
    node.add_node_options(parser)
    node.add_deliver_option(parser, "datagrams")


def run(args: argparse.Namespace) -> int:
    if bool(args.listen) == bool(args.call):
        raise UsageError(
            "give --listen, or --call RELAY if this machine cannot be reached; not both"
        )
    if args.name and not args.call:
        raise UsageError("--name is for a destination that calls; give --call, or leave it out")
    check_paths("--call", args.call)
    listens = [args.listen] if args.listen else []
    check_service_options(args, listens, args.forward)
    settings = node.node_settings(args, listens, args.call)
    ports = node.count_ports("--forward", args.forward)
    sockets = node_sockets(args, listens, args.forward)
    wiring = Wiring(
        [listen_at(each, options=sockets.tunnel) for each in listens],
        list(map(Resolver, args.forward)),
        sockets.application,
        [path.resolver(node.must_stay_on_loopback(args)) for path in args.call],
        sockets.tunnel,
        [path.egress for path in args.call],
        doubt_about(args, listens),
        sockets.tunnel,
    )
    service = Service(Destination(settings, ports, args.name if args.call else None), wiring)
    start_log("destination", args)
    status = serve([service], args.metrics, node.node_controls(settings), [node.TERMS_COME_LATER])
    node.print_counts(status, args.json)
    return 0
