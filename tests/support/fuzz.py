"""Fuzzes the nodes with atheris, at one of three depths: see docs/test-suite.md.

An input is a script for a neighbour that has the key. It may be believed, but it may never stop a
node, nor keep one busy. Each depth has a run of its own, as the slowest would take all the time.
"""

import contextlib
import sys
from collections import Counter, deque
from dataclasses import replace
from functools import partial
from random import Random

if __name__ == "__main__":
    import atheris

with (
    atheris.instrument_imports(["burstline"], exclude=["burstline.codec", "burstline.lab"])
    if __name__ == "__main__"
    else contextlib.nullcontext()
):
    import forgery
    from burstline.channel.net.machine import FORWARD, LISTEN, Machine, Uplink
    from burstline.channel.wire import handshake, packet
    from burstline.channel.wire.keys import derive
    from burstline.channel.wire.seal import Opener, Sealer
    from burstline.lab.virtual import Network
    from burstline.nodes import modes
    from burstline.nodes.destination import Destination
    from burstline.nodes.eager.records import unpack_parity
    from burstline.nodes.fixed.layout import Layout
    from burstline.nodes.fixed.symbols import read_stretches
    from burstline.nodes.path.ack import Ack
    from burstline.nodes.path.size_search import Probe
    from burstline.nodes.relay import Relay
    from burstline.nodes.session.handshake.events import Feedback, Received, event_of
    from burstline.nodes.session.handshake.refusal import Refusal, objection
    from burstline.nodes.session.hello import Extensions, Hello, Welcome
    from burstline.nodes.session.messages import Keepalive, Ping, unpack_ranges
    from burstline.nodes.session.settings import Settings
    from burstline.nodes.session.terms import describe_budget
    from burstline.nodes.session.transport.connection import Connection
    from burstline.nodes.session.transport.hop import Hops
    from burstline.nodes.source import Source
    from forgery import NAMES, TERMS, Script, spoil
    from rig import CLIENT, KEY

ONE_PATH = Extensions.ALL & ~Extensions.PATHS
EXTENSIONS = [Extensions.ALL, Extensions.NONE, Extensions.ALL, Extensions.ACKS]
UPLINKS = [
    (),
    (Uplink("a"), Uplink("b")),
    (),
    (Uplink("a", metered=True), Uplink("b"), Uplink("c")),
]
PAUSES = [0.002, 0, 0.01, 0.03, 0.06, 0.12, 0.3, 1.1]
MOST_TURNS = 20_000
"""In one pause. More would mean a timer that never rests, or packets that breed."""

_CIPHER = derive(None, b"", "fuzz")


def connection_to_nowhere(terms, extensions=ONE_PATH, hop=1, hops=2):
    hello = Hello(hop, 0, 0, packet.MIN_PACKET, terms, extensions & ONE_PATH, ceiling=8900)
    machine = Machine()
    ciphers = handshake.Ciphers(Sealer(_CIPHER, 0), Opener(_CIPHER, machine.drops))
    connection = Connection(
        Hops(machine, Settings(), ())[hop], 0, hello, ciphers, FORWARD, None, 0.0
    )
    connection.path_hops = hops
    return connection


def packets_sent(connection):
    return connection.path.sealer.packet_number


# Parsers: one body, for one of them.

_ASKED = Hello(1, 0, 0, 1400, TERMS[0], Extensions.ALL)
_FIXED = connection_to_nowhere(TERMS[1])


def _read_symbols(terms, body):
    list(read_stretches([body, body], Layout(terms, packet.MIN_PACKET), terms.code.n, _FIXED))


def _read_hello(body):
    """A relay passes it on, so it must come through that unchanged."""
    hello = Hello.unpack(body)._replace(extensions=Extensions.ALL)
    assert Hello.unpack(hello.pack()) == hello
    if refusal := objection(hello, max(1, hello.hop), 1):
        refusal.explain(hello)
    describe_budget(hello.terms)


_PARSERS = [
    (_read_hello, forgery.hello),
    (partial(Welcome.unpack, asked=_ASKED), forgery.welcome),
    (lambda body: Refusal.unpack(body).explain(_ASKED), forgery.refusal),
    (lambda body: Ack.unpack(body).missing(0, 64), None),
    (lambda body: Keepalive.unpack(body).pack(), None),
    (lambda body: unpack_ranges([body], 1024), None),
    (partial(_read_symbols, TERMS[1]), None),
    (partial(_read_symbols, TERMS[-1]), None),
    (lambda body: packet.route(body) and packet.fault(body.ljust(packet.HEADER_SIZE)), None),
    (Probe.unpack, None),
    (Ping.unpack, None),
    (unpack_parity, None),
]


def through_parsers(content):
    """Each depth returns the drops."""
    script = Script(content)
    parse, forge = script.pick(_PARSERS)
    if script.byte() % 4:
        body = content[2:]
    else:
        body = forge(script) if forge else forgery.message(script, 40, 1.0)[1]
    try:
        parse(body)
    except packet.Rejected as rejection:
        return {rejection.reason: 1}
    return {}


class Stages:
    """A sender, a forwarder and a receiver, with the script for their two links."""

    def __init__(self, script):
        self.script, self.now = script, 0.0
        terms, extensions = script.pick(TERMS), script.pick(EXTENSIONS)
        hops = len(getattr(terms, "outages_us", ())) or 2
        self.connections = [connection_to_nowhere(terms, extensions, n, hops) for n in (1, 1, 2, 2)]
        first, inward, outward, last = self.connections
        self.sender = modes.make_sender(first.terms, first)
        self.forwarder = modes.make_forwarder(first.terms, 1, inward, outward)
        self.receiver = modes.make_receiver(first.terms, last)
        self.parts = [self.sender, self.forwarder, self.receiver, *self.connections]
        for connection in self.connections[:: script.pick([4, 1])]:
            connection.confirm(0.0)

    def play(self):
        while self.script:
            self.script.pick([self.offer, self.carry, self.carry, self.forge, self.forge])()
            self.wait(self.script.pick(PAUSES))
        for connection in self.connections:
            _check_sizes(connection)
        return sum((connection.drops for connection in self.connections), Counter())

    def offer(self):
        self.sender.send(self.script.pick([0, 1, 9]), self.script.datagrams(), self.now)

    def carry(self):
        """What one connection has sent, less what is lost, and with one train spoiled."""
        script, place = self.script, self.script.byte() % 4
        machine, losses, victim = self.connections[place].hop.machine, script.byte(), script.byte()
        _check_sizes(self.connections[place])
        outbox, machine.outbox = machine.outbox[-16:], []
        for index, (_, _, packets) in enumerate(outbox):
            kind, opened = packets[0][3], []
            kept = [each for each in packets if not losses >> packet.packet_number_of(each) % 8 & 1]
            if kept:
                opened = self.connections[place ^ 1].receive(kind, kept, CLIENT, self.now)
            if opened and index == victim % 16:
                opened[-1] = spoil(script, opened[-1])
            if opened:
                self.hand_over(place ^ 1, kind, opened)

    def forge(self):
        place = self.script.byte() % 4
        kind, body = forgery.message(self.script, packets_sent(self.connections[place]), self.now)
        self.hand_over(place, kind, [body] * self.script.pick([1, 1, 2]))

    def hand_over(self, place, kind, bodies):
        connection = self.connections[place]
        try:
            event = event_of(connection, kind, bodies, self.now)
        except packet.Rejected as rejection:
            connection.drops[rejection.reason] += 1
            return
        if isinstance(event, Received) and place % 2:
            (self.forwarder if place == 1 else self.receiver).receive(kind, bodies, self.now)
        elif isinstance(event, Feedback) and not place % 2:
            (self.forwarder if place else self.sender).take_feedback(event.message, self.now)

    def wait(self, seconds):
        end = self.now + seconds
        for connection in self.connections if seconds > 1 else ():
            connection.review(self.now)
        for _ in range(MOST_TURNS):
            wakes = [part.wake() for part in self.parts]
            if (wake := min(wakes)) > end:
                self.now = max(self.now, end)
                return
            self.now = max(self.now, wake) + 1e-9
            self.parts[wakes.index(wake)].tick(self.now)
        raise AssertionError("a timer never rests")


def _check_sizes(connection):
    """As they would be with a key. Only a probe may be larger than the session's size."""
    for _, _, packets in connection.hop.machine.outbox:
        largest = max(map(len, packets)) - 4 + packet.SEAL_SIZE
        assert packets[0][3] == packet.PROBE or largest <= connection.max_packet


class Nodes(Network):
    """A tunnel of any shape, and an intruder who has its key."""

    EXITS = (("server", 0), ("server", 1), ("server", 2))

    def __init__(self, script):
        super().__init__()
        self.script, self.turns, self.losses = script, 0, 0
        self.terms, self.ports = script.pick(TERMS), script.pick([1, 3])
        relays = [f"relay{n}" for n in range(script.pick([1, 0, 2, 1, 3]))]
        self.names = ["source", *relays, "destination"]
        self.name = script.pick([None, *NAMES[:2]]) if relays else None  # if the destination calls
        self.key = script.pick([None, None, KEY])
        self.settings = Settings(
            self.key,
            delivery=script.pick(["early", "ordered", "paced"]),
            entropy=Random(0).randbytes,
        )
        self.tape, self.calls = deque(maxlen=32), deque(maxlen=4)
        self.intruder, self.intrusions = Machine(), []
        for address in self.EXITS:
            self.applications[address] = partial(self.reply, address)
        for name in reversed(self.names):
            self.restart(name, script.pick(EXTENSIONS) if self.name is None else Extensions.ALL)
        self.wait(0.12 if self.name is not None else 0.002)

    def play(self):
        actions = [self.offer, self.forge, self.forge, self.forge, self.call, self.answer]
        actions += [self.offer, self.replay, self.lose, self.kill, self.restart]
        while self.script:
            self.script.pick(actions)()
            self.wait(self.script.pick(PAUSES))
        self.wait(0.1)
        machines = [host.machine for host in self.hosts.values()]
        for machine in machines:
            machine.status(self.now)
            machine.close(machine.stop(self.now))
        return sum((machine.drops for machine in machines), Counter())

    def wait(self, seconds):
        self.turns = 0
        self.run_until(self.now + seconds)

    def settle(self, host):
        self.turns += 1
        assert self.turns < MOST_TURNS, "the nodes never rest"
        super().settle(host)

    def send(self, packets, sender, to):
        if sender[0] in self.hosts and to[0] in self.names:
            self.tape.append((packets, sender, to))
            if packets[0][3:4] == bytes([packet.HELLO]):
                self.calls.append((packets[0], sender, to))
            packets = [p for p in packets if not self.losses >> packet.packet_number_of(p) % 8 & 1]
        if packets:
            super().send(packets, sender, to)

    def reply(self, address, datagrams, sender):
        self.send(datagrams[:1], address, sender)

    def offer(self):
        self.send(self.script.datagrams(), CLIENT, ("source", -(self.script.byte() % self.ports)))

    def lose(self):
        self.losses = self.script.byte()

    def kill(self):
        self.hosts.pop(self.script.pick(self.names[1:]), None)

    def restart(self, name=None, extensions=Extensions.ALL):
        name = name or self.script.pick([*self.names, "rival"])
        settings = replace(self.settings, extensions=extensions)
        calling = replace(settings, uplinks=self.script.pick(UPLINKS))
        if name in ("destination", "rival"):
            relay = None if self.name is None else (self.names[-2], LISTEN)
            settings = calling if relay else settings
            self.start(name, Destination(settings, self.ports, self.name), *self.EXITS, call=relay)
            return
        following = self.names[self.names.index(name) + 1]
        if name == "source":
            node = Source(calling, self.terms, self.ports, self.name or b"")
        elif self.name is None or following != "destination":
            node = Relay(calling)
        else:
            node = Relay(settings, forwards=False)
        self.start(name, node, (following, LISTEN))

    def forge(self):
        """A body on one of the nodes' own connections, or of the intruder's."""
        ends = [(host, each) for host in self.hosts.values() for each in _connections(host.machine)]
        if not ends:
            return
        host, connection = self.script.pick([*self.intrusions, *ends])
        path = self.script.pick(connection.paths or [connection.path])
        kind, body = forgery.message(self.script, path.opener.packet_number, self.now)
        connection.send(kind, [body] * self.script.pick([1, 1, 2]), self.now, path)
        self.flush(host)

    def flush(self, host):
        if host is not None:
            self.settle(host)
            return
        for port, address, packets in self.intruder.outbox:
            self.send(packets, ("intruder", port), address)
        self.intruder.outbox.clear()

    def call(self):
        """The intruder says HELLO, perhaps under a number that is in use, and confirms it."""
        script, to = self.script, (self.script.pick(self.names[1:]), LISTEN)
        taken = [packet.session_of(hello) for hello, _, _ in self.calls]
        number, body = script.pick([1, 2, *taken]), forgery.hello(script)
        caller = handshake.Caller(self.key, number, body, self.settings.entropy)

        def take_answer(packets, sender):
            with contextlib.suppress(packet.Rejected):
                if packets[0][3] == packet.WELCOME:
                    grant = Welcome.unpack(caller.open_answer(packets[0]), Hello.unpack(body))
                    secret = grant.public_key and forgery.EPHEMERAL.agree(grant.public_key)
                    self.intrude(number, caller.ciphers(packets[0], secret, Counter()), LISTEN, to)

        self.applications["intruder", LISTEN] = take_answer
        self.send(caller.hello(), ("intruder", LISTEN), to)

    def answer(self):
        """The intruder answers a recent call, in place of the node that was called."""
        if not self.calls:
            return
        script, entropy = self.script, self.settings.entropy
        hello, caller, _ = script.pick(self.calls)
        number, way = packet.session_of(hello), script.byte() % 4
        if way == 3:
            answer = [handshake.reset(self.key, number, entropy)]
        elif way == 2:
            reason = forgery.refusal(script)
            answer = [handshake.refusal(self.key, number, hello[14:30], reason, entropy)]
        else:
            answerer = handshake.Answerer(self.key, number, hello, entropy)
            answer = answerer.welcome(forgery.welcome(script))
            self.intrude(number, answerer.ciphers(b"", Counter()), FORWARD, caller)
        self.send(answer, ("intruder", FORWARD), caller)

    def intrude(self, number, ciphers, port, to):
        hop = Hops(self.intruder, self.settings, ())[1]
        hello = _ASKED._replace(extensions=self.script.pick([Extensions.NONE, Extensions.ALL]))
        connection = Connection(
            hop, number, hello, ciphers, port, to, self.now, self.script.byte() % 8
        )
        self.intrusions.append((None, connection))
        connection.ping(self.now)
        self.flush(None)

    def replay(self):
        """No key is needed for this."""
        if self.tape:
            packets, sender, to = self.script.pick(self.tape)
            to = self.script.pick([to, sender, (self.script.pick(self.names[1:]), LISTEN)])
            self.send([*packets[:2], spoil(self.script, packets[-1])], ("stranger", 0), to)


def _connections(node):
    sides = [node.side, getattr(node, "_downstream", None)]
    sides.append(getattr(getattr(node, "_registration", None), "side", None))
    return [each for side in sides if side is not None for each in side._connections.values()]


DEPTHS = {
    "parsers": through_parsers,
    "stages": lambda content: Stages(Script(content)).play(),
    "nodes": lambda content: Nodes(Script(content)).play(),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in DEPTHS:
        sys.exit(f"usage: fuzz.py {'|'.join(DEPTHS)} [libFuzzer's flags]")
    program, depth, *flags = sys.argv
    limits = ["-max_len=128", "-len_control=0", "-timeout=10", "-rss_limit_mb=1024"]
    atheris.Setup([program, *limits, *flags], DEPTHS[depth])
    atheris.Fuzz()
