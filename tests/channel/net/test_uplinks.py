"""Each path to a node has its own socket, way out, search and fault."""

import asyncio
import contextlib
import logging
import socket
from time import monotonic

import pytest
from burstline.channel.net.address import Address
from burstline.channel.net.machine import FORWARD, LISTEN, Machine, Transmit
from burstline.channel.net.routing.resolver import Resolver
from burstline.channel.net.routing.wiring import Wiring
from burstline.channel.net.running import runner as runner_module
from burstline.channel.net.running.runner import Runner
from burstline.channel.net.sockets import udp
from burstline.channel.net.sockets.egress import Egress
from burstline.channel.net.sockets.options import SocketOptions
from namespaces import needs_namespaces
from processes import PATIENCE, udp_socket


class Caller(Machine):
    def __init__(self):
        super().__init__()
        self.silent, self.heard = set(), []

    def receive(self, port, packets, sender, now):
        self.heard += [(port, packet) for packet in packets]
        self.silent.discard(port)

    def is_silent(self, port, now):
        return port in self.silent

    def status(self, now):
        return {}


class Paths:
    """A runner whose clock the test can put forward. It is reviewed only then."""

    def __init__(self, monkeypatch):
        self.machine, self._ahead = Caller(), 0.0
        monkeypatch.setattr(runner_module, "REVIEW_INTERVAL", 1e6)
        for module in ("running.runner", "sockets.port", "routing.to_node"):
            clock = f"burstline.channel.net.{module}.monotonic"
            monkeypatch.setattr(clock, lambda: monotonic() + self._ahead)

    @contextlib.contextmanager
    def to(self, addresses, egresses, calling=False):
        names = [
            Resolver(Address(*address), family=egress.family)
            for address, egress in zip(addresses, egresses, strict=True)
        ]
        if calling:
            application = [Resolver(Address("127.0.0.1", 9))]
            wiring = Wiring([], application, SocketOptions(to_application=True), names)
        else:
            wiring = Wiring([], names)
        self.runner = Runner(self.machine, wiring._replace(egresses=egresses))
        with contextlib.closing(self.runner):
            yield

    def send(self, port, packet=b"ping"):
        self.machine.outbox.append(Transmit(port, None, [packet]))
        self.runner.settle()

    def skip(self, seconds):
        self._ahead += seconds
        self.runner._review()


@pytest.fixture
def paths(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "burstline")
    return Paths(monkeypatch)


@pytest.fixture
def node():
    with udp_socket() as sock:
        yield sock


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.mark.parametrize(
    "ports", [(FORWARD, FORWARD + 1), (LISTEN, LISTEN - 1)], ids=["forward", "call"]
)
def test_each_path_leaves_from_its_own_address_and_hears_its_own_answers(paths, node, ports):
    async def scenario():
        egresses = [Egress(source="127.0.0.2"), Egress("lo", "127.0.0.3")]
        with paths.to([node.getsockname()] * 2, egresses, calling=LISTEN in ports):
            for port in ports:
                paths.send(port)
                sender = node.recvfrom(99)[1]
                node.sendto(sender[0].encode(), sender)
            await until(lambda: len(paths.machine.heard) == 2)

    asyncio.run(scenario())
    assert dict(paths.machine.heard) == dict(zip(ports, [b"127.0.0.2", b"127.0.0.3"], strict=True))


def test_only_the_silent_path_searches_and_it_adds_no_packet(paths, node):
    async def scenario():
        senders = {FORWARD: [], FORWARD + 1: []}
        with paths.to([node.getsockname()] * 2, [Egress(), Egress(metered=True)]):
            paths.machine.silent.add(FORWARD + 1)
            for turn in range(3):
                for port, seen in senders.items():
                    paths.send(port, b"%d" % turn)
                    packet, sender = node.recvfrom(99)
                    assert packet == b"%d" % turn
                    seen.append(sender)
                for _ in range(8):
                    paths.skip(0.5)
            assert [len(set(seen)) for seen in senders.values()] == [1, 3]
            node.sendto(b"answer", senders[FORWARD + 1][-1])
            await until(lambda: paths.machine.heard)
            paths.skip(11)
            paths.send(FORWARD + 1, b"last")
            assert node.recvfrom(99) == (b"last", senders[FORWARD + 1][-1])

    asyncio.run(scenario())


def test_a_name_is_taken_in_the_family_of_from_even_after_another_path_has_answered(
    paths, node, monkeypatch
):
    known, look_up = {}, udp.ask_for
    monkeypatch.setattr(udp, "ask_for", lambda name: known.get(name.host) or look_up(name))

    async def scenario():
        known["next.test"] = [node.getsockname()]
        addresses = [node.getsockname(), ("next.test", 7)]
        with udp_socket(("::1", 0)) as six, paths.to(addresses, [Egress(), Egress(source="::1")]):
            paths.machine.ever_answered = True
            late = paths.runner.ports.paths[1]
            await until(lambda: late._resolver.asked)
            assert late.target is None and paths.runner.status()["resolved"]
            known["next.test"].append(six.getsockname())
            await until(lambda: late.target)
            paths.send(FORWARD + 1)
            assert six.recv(99) == b"ping"

    asyncio.run(scenario())


@needs_namespaces
@pytest.mark.parametrize("calling", [False, True], ids=["forward", "call"])
def test_dead_paths_are_quiet_and_a_fault_only_if_all_are(paths, host, caplog, calling):
    ports = [LISTEN - n if calling else FORWARD + n for n in range(3)]

    def ping_for(seconds):
        for _ in range(seconds):
            for port in ports:
                paths.send(port)
            paths.skip(1)
        return paths.runner.status()["fault"]

    async def scenario():
        addresses = [("127.0.0.1", 7), ("192.0.2.1", 7), ("127.0.0.1", 7)]
        with paths.to(addresses, [Egress("wwan0"), Egress(), Egress(source="192.0.2.9")], calling):
            host.run("ip", "address", "add", "192.0.2.9/32", "dev", "lo")
            assert not ping_for(90)
            assert caplog.text.count("there is no interface wwan0 (the interfaces are lo") == 1
            assert "no route to it (on the path 192.0.2.1:7)" in caplog.text
            caplog.clear()
            assert not ping_for(200) and not caplog.text
            host.run("ip", "address", "del", "192.0.2.9/32", "dev", "lo")
            fault = ping_for(4)
            assert all(cause in fault for cause in ("wwan0", "no route", "192.0.2.9 is not an"))
            host.run("ip", "address", "add", "192.0.2.9/32", "dev", "lo")
            assert not ping_for(1)

    host.call(asyncio.run, scenario())
    assert paths.machine.drops["send_failed"] >= 2 * 295


@needs_namespaces
@pytest.mark.parametrize(
    ("near", "far", "source"),
    [("192.0.2.1/24", "192.0.2.2", ""), ("fe80::1/64 nodad", "fe80::2", "fe80::1")],
    ids=["v4", "link-local"],
)
def test_an_interface_that_is_made_anew_is_used_at_once(paths, network, near, far, source):
    here, there = network.add("here"), network.add("there")
    there.shell("ip link set eth0 down")  # the routing table still prefers that way to it

    def plug():
        here.shell(f"""
            ip link add up0 type veth peer name down0 netns {there.pid}
            ip address add {near} dev up0
            ip link set up0 up
        """)
        there.shell(f"ip address add {far}/{near.partition('/')[2]} dev down0")
        there.shell("ip link set down0 up")

    def is_sent():
        failed = paths.machine.drops["send_failed"]
        paths.send(FORWARD)
        return paths.machine.drops["send_failed"] == failed

    async def scenario(node):
        senders = []
        with paths.to([(far, 7)], [Egress("up0", source)]):
            for _ in range(2):
                paths.send(FORWARD, b"lost")
                plug()
                await until(is_sent)  # IPv6 has no route until the kernel has seen the carrier
                packet, sender = node.recvfrom(99)
                assert packet == b"ping"
                senders.append(sender[:2])
                here.run("ip", "link", "del", "up0")
        assert len(set(senders)) == 1

    with there.udp_socket("::" if source else "0.0.0.0", 7) as node:
        here.call(asyncio.run, scenario(node))


def test_a_path_that_is_stuck_takes_no_room_from_another(paths, node):
    class Stuck(socket.socket):
        def sendto(self, *arguments):
            raise BlockingIOError(11, "Resource temporarily unavailable")

    async def scenario():
        with paths.to([node.getsockname()] * 2, [Egress(), Egress(source="127.0.0.2")]):
            ports = []
            for number, path in enumerate(paths.runner.ports.paths, FORWARD):
                paths.send(number)
                assert node.recv(99) == b"ping"
                ports.append(port := path.ports[number])
                port.socket = Stuck(fileno=port.socket.detach())
            paths.runner.ports.review(0)  # it forgets the sockets that were swapped
            for _ in range(400):
                paths.send(FORWARD, bytes(60_000))
            shed = paths.machine.drops["send_failed"]
            paths.send(FORWARD + 1, bytes(60_000))
            assert paths.machine.drops["send_failed"] == shed > 0
            ports[1].socket = socket.socket(fileno=ports[1].socket.detach())
            await until(lambda: not ports[1]._queue)
            assert node.recv(65536) == bytes(60_000)

    paths.machine.longest_hold = lambda: PATIENCE
    asyncio.run(scenario())
