"""Repair one hop and protect the next, for any number of sources, in both directions.

Without --forward, destinations call it, so that both ends can sit behind NAT.
"""

import argparse
import socket
import sys
from typing import Any

from ... import UsageError
from ...channel.net.routing.wiring import Wiring
from ...channel.net.sockets.shared_port import SteeringRule, steer
from ...channel.net.sockets.udp import listen_at
from ...channel.wire.steering import BONDED_MASK, BONDED_OFFSET, WORKER_OFFSET
from ...nodes.relay import Relay
from ..options import node
from ..options.paths import add_paths_option, check_paths
from ..options.sidecar import doubt_about
from ..options.sockets import node_sockets
from ..output import as_json_line
from ..parser import Parser, integer
from ..service import Service, address, check_service_options, print_last, serve, start_log


def add_arguments(parser: Parser) -> None:
    parser.left_to_the_source = node.SOURCE_OPTIONS
    add = parser.add_argument
    add("--listen", type=address, required=True, metavar="A", help="where the other nodes send")
    add_paths_option(parser, "--forward", "the destination, or another relay")
    node.add_node_options(parser)
    parser.add_argument(
        "--workers",
        type=integer(1, 64),
        default=1,
        metavar="N",
        help="processes that share the port; worker i serves --metrics on its port plus i",
    )


def run(args: argparse.Namespace) -> int:
    paths = args.forward
    check_paths("--forward", paths)
    forwards = [path.address for path in paths]
    check_service_options(args, [args.listen], forwards)
    settings = node.node_settings(args, [args.listen], paths)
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
        [node.TERMS_COME_LATER],
    )
    if shared:  # else a relay that is there already would be joined
        listen_at(args.listen, options=options).close()
    listeners = [listen_at(args.listen, shared, options=options) for _ in range(args.workers)]
    if shared:
        remarks += _spread_sessions(listeners)
    egresses = [path.egress for path in paths]
    doubt = doubt_about(args, [args.listen])

    def work(index: int) -> dict[str, Any]:
        start_log("relay" if args.workers == 1 else f"relay {index}", args)
        names = [path.resolver(node.must_stay_on_loopback(args)) for path in paths]
        metrics = args.metrics and args.metrics._replace(port=args.metrics.port + index)
        wiring = Wiring(
            [listeners[index]],
            names,
            options,
            egresses=egresses,
            doubt=doubt,
            listen_options=options,
        )
        service = Service(Relay(settings, bool(names)), wiring)
        return serve([service], metrics, node.node_controls(settings), remarks)

    if args.workers == 1:
        node.print_counts(work(0), args.json)
        return 0
    from ..workers import supervise

    statuses = supervise(work, args.workers)
    if args.json:
        print_last([as_json_line({"role": "relay", "workers": list(statuses.values())})])
    else:
        named = ({**status, "role": f"relay {index}"} for index, status in statuses.items())
        print_last(line for status in named for line in node.describe_counts(status))
    return 0


def _spread_sessions(listeners: list[socket.socket]) -> list[str]:
    """Have all paths of a bonded session reach one worker. Returns what the log should say."""
    if sys.platform != "linux":
        return ["only Linux spreads sessions over --workers; here one of them gets all"]
    try:
        steer(listeners[0], SteeringRule(BONDED_OFFSET, BONDED_MASK, WORKER_OFFSET), len(listeners))
    except OSError as error:
        return [
            f"the system will not steer packets to workers ({error.strerror}), so a bonded "
            "caller's paths may reach different ones; for such callers, leave out --workers"
        ]
    return []
