"""Repair hop 2, hand the datagrams to an application, and carry its replies back."""

import argparse

from ...channel.net.resolver import Resolver
from ...channel.net.sockets import listen_at
from ...nodes.destination import Destination
from ..options import node
from ..options.sockets import node_sockets
from ..service import Service, serve, start_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    node.add_node_options(parser, "where the relay sends", "the application")
    node.add_deliver_option(parser, "datagrams")


def run(args: argparse.Namespace) -> int:
    settings = node.node_settings(args, [args.listen])
    sockets = node_sockets(args)
    listener = listen_at(args.listen, options=sockets.tunnel)
    service = Service(Destination(settings), listener, Resolver(args.forward), sockets.application)
    start_log("destination", args)
    status = serve([service], args.metrics, node.node_controls(settings), [node.BUDGET_COMES_LATER])
    node.print_counts(status, args.json)
    return 0
