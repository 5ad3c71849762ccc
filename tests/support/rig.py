"""A virtual tunnel with an application at each end that checks every byte."""

import random
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from burstline.channel.proxy.capacity import ConstantRate
from burstline.channel.proxy.link import Impairments
from burstline.channel.proxy.loss_spec import parse_loss
from burstline.codec import make_code
from burstline.lab.topology import Topology
from burstline.lab.virtual import VirtualTunnel
from burstline.nodes.session.settings import Settings
from burstline.nodes.session.terms import EagerTerms, FixedTerms

KEY = bytes(range(32))
CLIENT = ("client", 1)


def fixed(b1=3, b2=4, T=12, slot_ms=10, jitter_ms=5, construction=None):
    code = make_code(b1, b2, T, construction)
    return FixedTerms.of(code, round(slot_ms * 1000), round(jitter_ms * 1000))


adaptive = partial(fixed, construction="adaptive")


def eager(outage1=30, outage2=40, deadline=130, **more):
    return EagerTerms((outage1 * 1000, outage2 * 1000), deadline * 1000, **more)


def tuning(deadline=300, **more):
    return replace(EagerTerms.self_tuning(deadline * 1000), **more)


BOTH_MODES = {
    "argnames": "terms",
    "argvalues": [fixed(), eager(), tuning()],
    "ids": ["fixed", "eager", "tuning"],
}


def link(loss="none", delay_ms=0, jitter_ms=0, **more):
    return Impairments(parse_loss(loss), delay_ms / 1000, jitter_ms / 1000, **more)


def worst(triple, **more):
    code = ",".join(map(str, triple))
    return link(f"worst1:{code}", **more), link(f"worst2:{code}", **more)


def narrow(times, loss="none", delay_ms=20, queue_bytes=50_000):
    """So many times as wide as 200 bare datagrams a second of 1000 bytes."""
    capacity = ConstantRate(times * 200 * 1028)
    return link(loss, delay_ms, capacity=capacity, queue_bytes=queue_bytes, both_ways=True)


class Rig(VirtualTunnel):
    def __init__(self, terms, hop1=None, hop2=None, seed=0, connect=True, metered=(), **settings):
        """`hop1` is a link, a list of paths, or else the whole topology."""
        topology = hop1
        if not isinstance(hop1, Topology):
            first = hop1 if isinstance(hop1, Sequence) else [hop1 or link()]
            topology = Topology([first, [hop2 or link()]], metered)
        super().__init__(terms, topology, Settings(**{"key": KEY, **settings}), seed)
        self.paths = self.hops[0]
        self.dice = random.Random(seed)
        self.sent = {}  # datagram: when
        self.delivered = {}
        self.applications[self.EXIT] = self.take
        if connect:
            self.connect()

    def take(self, datagrams, sender):
        for datagram in datagrams:
            assert datagram in self.sent, "a wrong byte"
            assert datagram not in self.delivered, "a duplicate"
            self.delivered[datagram] = self.now

    def offer(self, *sizes, sender=CLIENT, to=None):
        """Send datagrams together. Each is unlike any other, and some end in zeros."""
        datagrams = []
        for size in sizes:
            filling = self.dice.randbytes(size) if self.dice.random() < 0.8 else bytes(size)
            datagram = ((len(self.sent) + 1).to_bytes(4, "little") + filling)[:size]
            assert datagram not in self.sent
            self.sent[datagram] = self.now
            datagrams.append(datagram)
        self.send(datagrams, sender, to or self.ENTRY)

    def stream(self, seconds, rate=100, size=1000):
        for _ in range(round(seconds * rate)):
            self.offer(size)
            self.run_until(self.now + 1 / rate)

    def ragged(self, seconds):
        """Voice, video frames, lone datagrams and silences, one after another."""
        end, dice = self.now + seconds, self.dice
        while self.now < end:
            count, gap, sizes = dice.choice(
                [
                    (dice.randint(5, 30), 0.02, lambda: [dice.randint(20, 200)]),
                    (dice.randint(1, 6), 0.033, lambda: [1200] * dice.randint(1, 30)),
                    (dice.randint(10, 200), 0.001, lambda: [dice.randint(4, 1500)]),
                    (1, dice.random(), lambda: [dice.choice([4, 253, 254, 3000, 20000])]),
                    (1, dice.random() * self.terms.deadline_us / 3e5, lambda: [500]),
                ]
            )
            for _ in range(count):
                self.offer(*sizes())
                self.run_until(self.now + gap * dice.uniform(0.5, 1.5))

    def wait(self, seconds):
        self.run_until(self.now + seconds)

    def missing(self, since=0):
        """When each datagram that has not come was sent."""
        return [at for d, at in self.sent.items() if d not in self.delivered and at >= since]

    def delays(self, since=0):
        return [at - self.sent[d] for d, at in self.delivered.items() if self.sent[d] >= since]

    def overheads(self):
        return [
            self.source.hops[1].snapshot()["overhead"],
            self.relay.hops[2].snapshot()["overhead"],
        ]

    def missed(self, path_ms, since=0):
        """How many have not come within the deadline, on top of the path's own delay."""
        allowed = path_ms / 1000 + self.terms.deadline_us / 1e6
        return len(self.missing(since)) + sum(delay > allowed for delay in self.delays(since))

    def total_overhead(self):
        """Over both hops and both directions."""
        wire_bytes = sum(each.wire_bytes for each in self.links.values())
        return wire_bytes / (2 * sum(map(len, self.sent))) - 1

    def warnings(self, name):
        status = self.hosts[name].machine.status(self.now)
        return {(warning["cause"], warning["hop"]) for warning in status["warnings"]}
