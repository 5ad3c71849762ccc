"""Repair one hop and protect the next, for any number of sources, in both directions.

Without --forward, destinations call it, so that both ends can sit behind NAT.
"""

import argparse
import sys
from typing import Any

from ... import UsageError
from ...channel.net.resolver import Resolver
from ...channel.net.runner import Wiring
from ...channel.net.sockets import listen_at
from ...nodes.relay import Relay
from ..options import node
from ..options.sockets import node_sockets
from ..output import print_json
from ..parser import integer
from ..service import Service, address, check_service_options, serve, start_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--listen", type=address, required=True, metavar="A", help="where the other nodes send")
    add("--forward", type=address, metavar="A", help="the destination, or another relay")
    node.add_node_options(parser)
    parser.add_argument(
        "--workers",
        type=integer(1, 64),
        default=1,
        metavar="N",
        help="processes that share the port; worker i serves --metrics on its port plus i",
    )


def run(args: argparse.Namespace) -> int:
    forwards = [args.forward] if args.forward else []
    check_service_options(args, [args.listen], forwards)
    settings = node.node_settings(args, [args.listen, *forwards])
    if args.workers > 1 and not forwards:
        raise UsageError(
            "a source and the destination that it wants could reach different workers; "
            "give --forward, or leave out --workers"
        )
    if args.metrics and args.metrics.port + args.workers > 65536:
        raise UsageError("each worker takes the next port after --metrics; give a lower one")
    options, shared, remarks = (
        node_sockets(args, [args.listen], forwards).tunnel,
        args.workers > 1,
        [node.BUDGET_COMES_LATER],
    )
    if shared:  # else a relay that is there already would be joined
        listen_at(args.listen, options=options).close()
    if shared and sys.platform != "linux":
        remarks.append("only Linux spreads sessions over --workers; here one of them gets all")
    listeners = [listen_at(args.listen, shared, options=options) for _ in range(args.workers)]

    def work(index: int) -> dict[str, Any]:
        start_log("relay" if args.workers == 1 else f"relay {index}", args)
        names = [Resolver(each, node.must_stay_on_loopback(args)) for each in forwards]
        metrics = args.metrics and args.metrics._replace(port=args.metrics.port + index)
        service = Service(Relay(settings, bool(names)), Wiring([listeners[index]], names, options))
        return serve([service], metrics, node.node_controls(settings), remarks)

    if args.workers == 1:
        node.print_counts(work(0), args.json)
        return 0
    from ..workers import supervise

    statuses = supervise(work, args.workers)
    if args.json:
        print_json({"role": "relay", "workers": list(statuses.values())})
    else:
        for index, status in statuses.items():
            node.print_counts({**status, "role": f"relay {index}"}, as_json=False)
    return 0
