"""TCP's goodput inside WireGuard, across a narrow hop, and across two narrow paths.

The tunnel and its proxies run on the loopback of the sender's network namespace. Their exit is
across a veth, in the receiver's. Neither namespace leads anywhere else.
"""

import contextlib
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from burstline.channel.net.address import Address
from burstline.lab.layout import Options
from burstline.lab.topology import LinkSpec, Topology, in_a_row, side_by_side

from .contenders import BARE, Command, Contender, alone, self_tuning, udpspeeder
from .harness import Bench, LeftOut, print_markdown, spawned, started

DEADLINE_MS, WARM_UP, SECONDS = 150, 5, 20
UPLOAD_SECONDS = 12
LOSSES = {"clean": "none", "2% loss each way": "random:2"}

_PROGRAMS = ("iperf3", "wireguard-go", "wg", "ip", "ss", "ping", "unshare", "nsenter")
_SENDER_VETH, _EXIT = "192.0.2.1", Address("192.0.2.2", 51820)
_SENDER, _RECEIVER = "198.51.100.1", "198.51.100.2"
_PATIENCE = 60


class Namespace:
    """It has no name, and lasts as long as `stack`, so a run that is killed leaves nothing."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        script = "mount -t tmpfs tmpfs /run; ip link set lo up; echo up; exec cat"
        command = ["unshare", "--net", "--mount", "sh", "-ec", script]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(holder)
        if holder.stdout is None or not holder.stdout.readline():
            raise LeftOut("this machine lets no network namespace be made")
        self.pid, self._stack = holder.pid, stack
        self.inside: Command = ["nsenter", f"--target={holder.pid}", "--net", "--mount"]

    def run(self, script: str, patience: float = _PATIENCE) -> str:
        command = [*self.inside, "sh", "-ec", script]
        return subprocess.check_output(command, text=True, timeout=patience).strip()

    def start(self, command: str) -> None:
        self._stack.enter_context(spawned([*self.inside, *command.split()]))

    def wait_until(self, test: str) -> None:
        give_up = time.monotonic() + _PATIENCE
        while subprocess.run([*self.inside, "sh", "-c", test], capture_output=True).returncode:
            if time.monotonic() > give_up:
                raise RuntimeError(f"this never succeeded: {test}")
            time.sleep(0.05)

    def start_wireguard(self, address: str) -> str:
        """Returns its public key."""
        self.start("wireguard-go -f wg0")
        self.wait_until("wg show wg0")
        self.run("wg genkey | wg set wg0 private-key /dev/stdin")
        self.run(f"ip address add {address}/24 dev wg0; ip link set wg0 up")
        return self.run("wg show wg0 public-key")


def _check_machine() -> None:
    if lacking := [program for program in _PROGRAMS if not shutil.which(program)]:
        raise LeftOut(f"install {', '.join(lacking)}")
    if os.geteuid():
        raise LeftOut("run it as root, which network namespaces need")
    if "cubic" not in Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text():
        raise LeftOut("this kernel offers no cubic; load tcp_cubic")


def _narrow(delay_ms: int, loss: str = "none") -> Options:
    link = LinkSpec(delay_ms, loss, "10mbit", queue_kb=100)
    return [*link.proxy_flags(), "--reverse-capacity=10mbit", "--reverse-queue-kb=100", "--seed=1"]


def tcp(bench: Bench) -> None:
    _check_machine()
    field = [
        BARE,
        self_tuning(DEADLINE_MS, bench.key_file),
        *udpspeeder("--mode 0 -f 20:4 --timeout 30", bench.udpspeeder, relayed=False),
        *udpspeeder("--mode 1 -f 20:3 --timeout 30", bench.udpspeeder, relayed=False),
    ]

    def rows() -> Iterator[tuple[object, ...]]:
        for contender in bench.chosen(field):
            links = [in_a_row(_narrow(40, loss), ()) for loss in LOSSES.values()]
            yield contender, *(f"{_goodput(bench, contender, hops):.2f}" for hops in links)

    title = "TCP (cubic) in WireGuard over a hop of 10 Mbit/s, 100 kB of queue, 40 ms; Mbit/s"
    print_markdown(title, ("tunnel", *LOSSES), rows())


def bonded_tcp(bench: Bench) -> None:
    _check_machine()
    field = [
        alone(0),
        self_tuning(DEADLINE_MS, bench.key_file),
        self_tuning(DEADLINE_MS, bench.key_file, "--deliver ordered"),
    ]
    paths = side_by_side(_narrow(15), _narrow(30))
    rows = ((each, f"{_goodput(bench, each, paths):.2f}") for each in bench.chosen(field))
    title = "Two paths: TCP (cubic) in WireGuard, each 10 Mbit/s, 100 kB of queue, 15 and 30 ms"
    print_markdown(title, ("tunnel", "Mbit/s"), rows)


def ping_beside_upload(bench: Bench) -> None:
    _check_machine()
    bloated = LinkSpec(20, capacity="10mbit", queue_kb=1000)
    hops: Topology[Options] = in_a_row(bloated.proxy_flags(), LinkSpec(20).proxy_flags())

    def row(contender: Contender) -> tuple[object, ...]:
        with _in_wireguard(bench, contender, hops) as sender, ThreadPoolExecutor(1) as pool:
            pings = pool.submit(sender.run, f"ping -i 0.1 -w {UPLOAD_SECONDS} {_RECEIVER} || true")
            mbit = _upload(sender, UPLOAD_SECONDS, warm_up=0)
            times = map(float, re.findall(r"time=([\d.]+)", pings.result()))
        return contender, f"{statistics.median(times):.0f}", f"{mbit:.2f}"

    title = "Ping beside a TCP upload in WireGuard: 10 Mbit/s, 800 ms of queue, 80 ms round trip"
    rows = map(row, bench.chosen([BARE, self_tuning(100, bench.key_file)]))
    print_markdown(title, ("tunnel", "median ping, ms", "Mbit/s"), rows)


def _goodput(bench: Bench, contender: Contender, hops: Topology[Options]) -> float:
    with _in_wireguard(bench, contender, hops) as sender:
        return _upload(sender, math.ceil(bench.seconds or SECONDS), WARM_UP)


def _upload(sender: Namespace, seconds: int, warm_up: int) -> float:
    """In Mbit/s, as the receiver counts it after the warm-up."""
    test = f"--congestion cubic --omit {warm_up} --time {seconds} --json"
    report = sender.run(f"exec iperf3 --client {_RECEIVER} {test}", seconds + _PATIENCE)
    bits_a_second: float = json.loads(report)["end"]["sum_received"]["bits_per_second"]
    return bits_a_second / 1e6


@contextlib.contextmanager
def _in_wireguard(
    bench: Bench, contender: Contender, hops: Topology[Options]
) -> Iterator[Namespace]:
    """The sender's, with iperf3 listening at the other end."""
    with contextlib.ExitStack() as stack:
        sender, receiver = Namespace(stack), Namespace(stack)
        sender.run(f"ip link add eth0 type veth peer name eth0 netns {receiver.pid}")
        for host, address in ((sender, _SENDER_VETH), (receiver, _EXIT.host)):
            host.run(f"ip address add {address}/24 dev eth0; ip link set eth0 up")
        tunnel = stack.enter_context(started(bench, contender, hops, sender.inside, _EXIT))
        sender_key, receiver_key = (
            sender.start_wireguard(_SENDER),
            receiver.start_wireguard(_RECEIVER),
        )
        receiver.run(f"wg set wg0 listen-port {_EXIT.port} peer {sender_key} allowed-ips {_SENDER}")
        receiver.start(f"iperf3 --server --bind {_RECEIVER}")
        receiver.wait_until("ss -Hltn | grep -q :5201")
        sender.run(
            f"wg set wg0 peer {receiver_key} allowed-ips {_RECEIVER} endpoint {tunnel.entries[0]}"
        )
        sender.wait_until(f"ping -c 1 -W 1 {_RECEIVER}")
        yield sender
