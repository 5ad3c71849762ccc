"""A source or a relay that hears no answer tries new ports, and each address of the name."""

import itertools
import math
from types import SimpleNamespace

import pytest
from burstline.channel.net.address import Address
from burstline.channel.net.machine import FORWARD, LISTEN
from burstline.channel.net.routing.to_node import ToNode
from burstline.channel.net.schedule import Schedule
from burstline.channel.net.sockets.options import PLAIN
from burstline.cli.options.terms import terms_from_flags
from burstline.nodes.destination import Destination
from burstline.nodes.relay import Relay
from burstline.nodes.session.settings import Settings
from burstline.nodes.source import Source
from hosted import EAGER, Node, Nodes, crosses, echoes
from namespaces import needs_namespaces
from processes import needs

FOUR, SECOND, SIX = ("192.0.2.1", 7), ("192.0.2.2", 7), ("2001:db8::1", 7, 0, 0)


class VirtualHop(ToNode):
    """The real search, over sockets that are only numbers."""

    def __init__(self, caller, answerer, addresses, world):
        self.resolved = SimpleNamespace(name=Address("next.test", 7), addresses=addresses)
        self.resolved.is_gone = self.resolved.is_numeric = False
        super().__init__(caller, self.resolved, SimpleNamespace(adjacencies={}), PLAIN)
        self.caller, self.answerer, self._world = caller, answerer, world
        self.opened, self.passes = [], lambda port, target, back: True
        self.follow_name()

    def _open(self, number, target):
        index, world = len(self.opened), self._world

        class Socket:
            closed = False

            def send(port, packets, address, failure=None):
                if self.passes(index, address, False):
                    sender = ("198.51.100.1", index)
                    world.later(lambda: self.answerer.receive(LISTEN, packets, sender, world.now))

            try_once = send

            def review(port, now):
                pass

            def close(port):
                port.closed = True

        self.opened.append((Socket(), target))
        return self.opened[-1][0]

    def send_back(self, index, packets):
        (port, target), world = self.opened[index], self._world

        def arrive():
            silent = self.searching and self.caller.unanswered(world.now)
            if not port.closed:
                self.caller.receive(FORWARD, packets, target, world.now)
            if silent and not self.caller.unanswered(world.now):
                self.answered(port, world.now)

        if self.passes(index, target, True):
            world.later(arrive)


class World:
    def __init__(self, addresses=(FOUR, SECOND, SIX), delay=0.02):
        source = Source(Settings(), terms_from_flags(" ".join(EAGER)))
        relay, destination = Relay(Settings()), Destination(Settings())
        self.nodes, self.now, self._delay = (source, relay, destination), 0.0, delay
        self.hops = [
            VirtualHop(*pair, list(addresses), self) for pair in itertools.pairwise(self.nodes)
        ]
        self._events, self._steps, self._missing = Schedule(), 0, set()

    def later(self, action):
        self._events.add(self.now + self._delay, action)

    def run(self, seconds):
        """Returns how far into that time the stream was whole again."""
        began = self._steps
        for _ in range(round(seconds * 50)):
            self._steps += 1
            self.now = self._steps / 50
            self._missing.add(self._steps)
            self.nodes[0].receive(LISTEN, [b"%d" % self._steps], ("127.0.0.1", 9), self.now)
            for action in self._events.take_due(self.now):
                action()
            for index, node in enumerate(self.nodes):
                node.tick(self.now)
                self._flush(index, node)
            for hop in self.hops if self._steps % 25 == 0 else ():
                hop.review(self.now)
        under_way = self._steps - 100 * self._delay - 10
        lost = [step for step in self._missing if began < step < under_way]
        whole = (max(lost, default=began) - began) / 50
        return whole if whole < seconds - 2 * self._delay - 1 else math.inf

    def _flush(self, index, node):
        outbox, node.outbox = node.outbox, []
        for port, address, packets in outbox:
            if address is not None:
                self.hops[index - 1].send_back(address[1], packets)
            elif index < 2:
                self.hops[index].send(port, packets)
            else:
                self._missing -= set(map(int, packets))

    def settled(self):
        before = [(len(hop.opened), hop.target) for hop in self.hops]
        assert self.run(12) == 0 and not any(node.unanswered(self.now) for node in self.nodes)
        assert all(sum(not port.closed for port, _ in hop.opened) == 1 for hop in self.hops)
        return before == [(len(hop.opened), hop.target) for hop in self.hops]


BLOCKS = {
    "the flow": lambda port, target, back: port > 0,
    "the flow, there": lambda port, target, back: port > 0 or back,
    "the flow, back": lambda port, target, back: port > 0 or not back,
    "the address": lambda port, target, back: target != FOUR,
    "IPv4": lambda port, target, back: target == SIX,
    "IPv4, back": lambda port, target, back: target == SIX or not back,
}


@pytest.mark.parametrize("hop", [0, 1], ids=["source", "relay"])
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("phase", [2.0, 2.3, 2.7])
@pytest.mark.sweep
def test_the_stream_is_whole_within_ten_seconds(hop, block, phase):
    world = World()
    world.run(phase)
    world.hops[hop].passes = BLOCKS[block]
    assert world.run(13) < 10
    assert world.settled()


@pytest.mark.parametrize("addresses", [(FOUR, SIX), (FOUR, SECOND, SIX)])
@pytest.mark.parametrize("delay", [0.02, 0.4])
def test_two_searches_at_once_both_end(addresses, delay):
    world = World(addresses, delay)
    world.run(4)
    for hop in world.hops:
        hop.passes = BLOCKS["IPv4"]
    assert world.run(22) < 18
    assert world.settled()


@pytest.mark.parametrize("hop", [0, 1], ids=["source", "relay"])
def test_a_long_cut_takes_few_sockets_and_heals_within_two_seconds(hop):
    world = World([FOUR])
    world.run(2)
    world.hops[hop].passes = lambda port, target, back: False
    world.run(61)
    assert all(len(each.opened) <= 21 for each in world.hops)
    assert all(sum(not port.closed for port, _ in each.opened) <= 5 for each in world.hops)
    world.hops[hop].passes = lambda port, target, back: True
    assert world.run(5) < 2
    assert world.settled()


def test_an_address_that_answers_is_kept_though_the_name_drops_it():
    world = World([FOUR])
    world.run(2)
    for hop in world.hops:
        hop.resolved.addresses = [SECOND]
        hop.follow_name()
    assert world.settled() and [hop.target for hop in world.hops] == [FOUR, FOUR]
    for hop in world.hops:
        hop.passes = lambda port, target, back: False
    world.run(8)
    for hop in world.hops:
        hop.passes = lambda port, target, back: target == FOUR
    assert world.run(8) < 5


@needs_namespaces
@needs("nft")
def test_real_nodes_leave_a_dead_flow_and_a_dead_family(network):
    field, middle, studio = map(network.add, ("field", "middle", "studio"))
    middle.know({"studio.test": f"{studio.address} {studio.address6}"})
    nodes = Nodes(
        Node(field, "source", "127.0.0.1:5000", f"[{middle.address6}]:7000"),
        Node(middle, "relay", "[::]:7000", "studio.test:7000"),
        Node(studio, "destination", "[::]:7000", "127.0.0.1:5000"),
    ).connect()
    entry = ("127.0.0.1", 5000)
    with field.udp_socket("127.0.0.1") as client, studio.udp_socket(*entry) as server:
        flow = crosses(client, entry, server)
        port = field.run("ss", "-uanH6").split()[3].rpartition(":")[2]
        middle.firewall("input", f"udp sport {port} drop")
        studio.firewall("input", "iifname eth0 meta nfproto ipv4 drop")
        assert crosses(client, entry, server) == flow
        assert echoes(client, entry, server)
    nodes.source.wait_for("trying new ports")
    nodes.relay.wait_for(f"studio.test:7000 is at [{studio.address6}]:7000")
