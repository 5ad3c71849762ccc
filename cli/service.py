"""Runs machines until a signal comes, then lets them flush. The nodes and the proxy share it."""

import argparse
import asyncio
import contextlib
import gc
import logging
import resource
import socket
import sys
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import UsageError, _speedups
from ..channel.net.address import Address, parse_address, show
from ..channel.net.machine import Machine, punt_everything
from ..channel.net.routing.resolver import Resolver
from ..channel.net.routing.wiring import Wiring
from ..channel.net.running.alarm import run_loop
from ..channel.net.running.log_writer import writer_for
from ..channel.net.running.process import READY, keep_freed_memory
from ..channel.net.running.runner import Runner
from ..channel.net.sockets.egress import Egress
from ..channel.net.sockets.udp import describe_cut_buffers, enlarge_buffers
from .options.sidecar import add_sidecar_option
from .output import add_json_option
from .parser import checked
from .signals import STOP_SIGNALS

if TYPE_CHECKING:
    from ..nodes.monitoring.web import Control

log = logging.getLogger("burstline")

address = checked(parse_address)

_THIS_HOST = {"localhost", "127.0.0.1", "0.0.0.0", "::"}


Chore = Callable[[], Coroutine[Any, Any, None]]
"""It runs beside the services."""


class Service(NamedTuple):
    machine: Machine
    wiring: Wiring


def add_service_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--metrics",
        type=address,
        metavar="A",
        help="serve a page of plots, /metrics, /status, /health and /ready here",
    )
    add("--control", action="store_true", help="also take the live page's orders at --metrics")
    add_sidecar_option(parser)
    add_json_option(parser)


def check_service_options(
    args: argparse.Namespace, listens: Sequence[Address], forwards: Sequence[Address]
) -> None:
    if args.control and args.metrics is None:
        raise UsageError("--control is served at --metrics; give that too")
    for listen, forward in product(listens, forwards):
        if is_same_place(listen, forward):
            raise UsageError(
                "--listen and --forward are the same, so packets would circle; change one"
            )


def is_same_place(one: Address, other: Address) -> bool:
    same_host = one.host == other.host or {one.host, other.host} <= _THIS_HOST
    return same_host and one.port == other.port


def start_log(name: str, args: argparse.Namespace) -> None:
    """With --json, standard output is kept for the counts."""
    stream = sys.stderr if args.json else sys.stdout
    logging.basicConfig(handlers=[writer_for(stream)], format=f"{name}: %(message)s", force=True)
    log.setLevel(logging.INFO)
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # a stranger's bad HTTP is not news


def print_last(lines: Iterable[str]) -> None:
    """A service's closing words. It ends without them, rather than wait for a stalled reader."""
    writer = writer_for(sys.stdout)
    writer.emit(logging.makeLogRecord({"msg": "\n".join(lines)}))
    writer.flush()


def on_signals(action: Callable[[], None]) -> None:
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, action)


def serve(
    services: Sequence[Service],
    metrics: Address | None,
    controls: Mapping[str, "Control"],
    remarks: Sequence[str] = (),
    chores: Sequence[Chore] = (),
) -> dict[str, Any]:
    """Returns the last status of the first service, which is also the one that `metrics` shows."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):  # each flow has a socket
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most_files % (1 << 63)), most_files))
    try:
        return run_loop(_serve(services, metrics, controls, remarks, chores))
    finally:
        logging.shutdown()  # which waits for the log


async def _serve(
    services: Sequence[Service],
    metrics: Address | None,
    controls: Mapping[str, "Control"],
    remarks: Sequence[str],
    chores: Sequence[Chore],
) -> dict[str, Any]:
    if metrics is not None:
        from ..dashboard.node_page import add_node_page
        from ..nodes.monitoring import web
    signalled = asyncio.Event()
    on_signals(signalled.set)  # until here there is nothing to flush, and a signal ends it at once
    # What is loaded by now lives for ever. A collector that walked it would stall the slots.
    gc.freeze()
    gc.set_threshold(20_000)
    keep_freed_memory()
    async with contextlib.AsyncExitStack() as stack:
        runners = [Runner(service.machine, service.wiring) for service in services]
        for runner in runners:
            stack.callback(runner.close)
        for chore in chores:
            stack.callback(asyncio.create_task(chore()).cancel)
        if metrics is not None:
            app = web.make_app(runners[0], controls)
            add_node_page(app, runners[0].status)
            stack.push_async_callback((await web.start_server(app, metrics)).cleanup)
        wiring = services[0].wiring
        for line in [
            *_cut_buffers(wiring),
            *_slowness(services[0].machine),
            *remarks,
            *([wiring.doubt.text] if wiring.doubt else []),
            _ready(wiring),
        ]:
            log.info(line)
        await signalled.wait()
        signalled.clear()
        with contextlib.suppress(TimeoutError):  # a second signal cuts the flush short
            await asyncio.wait_for(signalled.wait(), max(runner.stop() for runner in runners))
    return runners[0].status()


def _cut_buffers(wiring: Wiring) -> list[str]:
    if wiring.listeners:
        return describe_cut_buffers(wiring.listeners[0])
    with socket.socket(type=socket.SOCK_DGRAM) as sample:
        enlarge_buffers(sample)
        return describe_cut_buffers(sample)


def _slowness(machine: Machine) -> list[str]:
    if machine.fast_path is punt_everything or (reason := _speedups.lack()) is None:
        return []
    return [f"the fast path runs in Python, which takes more CPU: {reason}"]


def _ready(wiring: Wiring) -> str:
    listening = ", ".join(show(listener.getsockname()) for listener in wiring.listeners)
    relays = _paths(wiring.calls, wiring.egresses)
    near = f"its own call to {relays}" if wiring.calls else listening
    if wiring.options.to_application:
        forwards = ", ".join(str(forward.name) for forward in wiring.forwards)
    else:
        forwards = _paths(wiring.forwards, wiring.egresses)
    return f"{READY} {near}, forwarding to {forwards or 'destinations that --call it'}"


def _paths(names: Sequence[Resolver], egresses: Sequence[Egress]) -> str:
    return " and ".join(f"{each.name}{way}" for each, way in zip(names, egresses, strict=False))
