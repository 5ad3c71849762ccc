"""Take datagrams from any application, and send them, protected, to a relay or a destination.

It needs nothing but a deadline. The other nodes learn the terms from the source.
"""

import argparse
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

from ... import UsageError
from ...channel.net.routing.wiring import Wiring
from ...channel.net.sockets.udp import listen_at
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import FixedTerms, Terms, describe_budget
from ...nodes.source import Source
from ..options import node
from ..options.advice import AdviceSender, add_advise_option, check_advise
from ..options.paths import add_paths_option, check_paths
from ..options.sidecar import doubt_about
from ..options.sockets import node_sockets
from ..options.terms import add_terms_options, add_traffic_options, terms_from, terms_from_flags
from ..service import Service, check_service_options, serve, start_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    node.add_ports_option(parser, "--listen", "where applications send")
    add_paths_option(parser, "--forward", "a relay, or the destination", required=True)
    node.add_name_option(parser, "which destination, if several call the relay")
    node.add_node_options(parser)
    node.add_deliver_option(parser, "replies")
    add_advise_option(parser)
    add_terms_options(parser)
    add_traffic_options(
        parser, Traffic(), "what --outage-ms chooses the slot for; any traffic is carried"
    )


def run(args: argparse.Namespace) -> int:
    terms, paths = terms_from(args), args.forward
    check_paths("--forward", paths)
    _check_mode(args, terms)
    forwards = [path.address for path in paths]
    check_service_options(args, args.listen, forwards)
    settings = node.node_settings(args, [], paths)
    if adviser := args.advise and AdviceSender(args.advise):
        settings = replace(settings, on_advice=adviser.send)
    source = Source(settings, terms, node.count_ports("--listen", args.listen), args.name)
    controls = node.node_controls(settings)
    if args.control:
        controls["terms"] = partial(_change_terms, source, args)
    names = [path.resolver(node.must_stay_on_loopback(args)) for path in paths]
    sockets = node_sockets(args, args.listen, forwards)
    listeners = [listen_at(each, options=sockets.application) for each in args.listen]
    egresses = [path.egress for path in paths]
    doubt = doubt_about(args, args.listen, forwards)
    wiring = Wiring(
        listeners,
        names,
        sockets.tunnel,
        egresses=egresses,
        doubt=doubt,
        listen_options=sockets.application,
    )
    service = Service(source, wiring)
    start_log("source", args)
    remarks = [terms.describe(), describe_budget(terms)]
    if adviser:
        remarks.append(f"advising {args.advise} how much to send")
    if args.deliver != "auto":
        remarks.append(
            f"--deliver {args.deliver} here holds only for the replies; "
            "for what this source sends, give it to the destination"
        )
    chores = [adviser.follow_name] if adviser else []
    node.print_counts(serve([service], args.metrics, controls, remarks, chores), args.json)
    return 0


def _check_mode(args: argparse.Namespace, terms: Terms) -> None:
    check_advise(args, terms)
    if len(args.forward) > 1 and isinstance(terms, FixedTerms):
        raise UsageError(
            "fixed mode takes one path; give one --forward, or --deadline-ms alone for eager mode"
        )


def _change_terms(
    source: Source, args: argparse.Namespace, order: dict[str, Any]
) -> dict[str, Any]:
    terms = terms_from_flags(str(order["flags"]))
    _check_mode(args, terms)
    source.change_terms(terms, monotonic())
    source.notices.append(f"changing to {terms.describe()}; {describe_budget(terms)}")
    return {"flags": terms.flags()}
