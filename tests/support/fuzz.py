"""Fuzzes all that the nodes parse, with atheris: run this file with `-max_total_time=300`.

Random bytes never pass a checksum, so an input is a script of bodies, as a neighbour with the key
could send them. A hostile body may be believed; it may never stop a node.
"""

import contextlib
import struct
import sys

if __name__ == "__main__":
    import atheris

with (
    atheris.instrument_imports(["burstline"])
    if __name__ == "__main__"
    else contextlib.nullcontext()
):
    from burstline.channel.net.machine import FORWARD, LISTEN, Machine
    from burstline.channel.wire import packet
    from burstline.channel.wire.handshake import Caller, Ciphers
    from burstline.channel.wire.keys import derive
    from burstline.channel.wire.seal import Opener, Sealer
    from burstline.nodes import modes
    from burstline.nodes.eager.records import unpack_parity
    from burstline.nodes.fixed.layout import Layout
    from burstline.nodes.fixed.symbols import read_stretches
    from burstline.nodes.path.ack import Ack
    from burstline.nodes.session import messages
    from burstline.nodes.session.connection import Connection
    from burstline.nodes.session.events import Feedback, Received
    from burstline.nodes.session.hello import Extensions, Hello
    from burstline.nodes.session.hop import Hop
    from burstline.nodes.session.settings import Settings
    from rig import Rig, eager, fixed, tuning

TERMS = [fixed(2, 3, 7), fixed(4, 3, 12), tuning(), eager(scatter=2)]
EXTENSIONS = [Extensions.ALL, Extensions.NONE]
THROUGH_STAGES, THROUGH_NODES = 0xE0, 0xF8
LAYOUT = Layout(TERMS[0], packet.MIN_PACKET)
PARSERS = (packet.route, Hello.unpack, messages.Beat.unpack, Ack.unpack, unpack_parity)
STEP = struct.Struct("BBB")  # where it goes and how long to wait, kind, length


def steps(script):
    at = 1
    while at + STEP.size <= len(script):
        where, kind, length = STEP.unpack_from(script, at)
        at += STEP.size + length
        yield where & 7, (where >> 3) * 0.002, kind, script[at - length : at]


def play(script):
    """Returns the drops. Its first byte picks the terms, and how deep it goes."""
    choice = script[0] if script else 0
    if choice < THROUGH_STAGES:
        return through_parsers(script[1:])
    way_in = through_nodes if choice >= THROUGH_NODES else through_stages
    return way_in(TERMS[choice & 3], steps(script), EXTENSIONS[choice >> 2 & 1])


def connection_to_nowhere(terms, extensions=Extensions.ALL):
    hello = Hello(1, 0, 0, packet.MIN_PACKET, terms, extensions)
    machine, cipher = Machine(), derive(None, b"", "fuzz")
    ciphers = Ciphers(Sealer(cipher, 0), Opener(cipher, machine.drops))
    connection = Connection(Hop(1, machine, Settings()), 0, hello, ciphers, FORWARD, None, 0.0)
    connection.path.round_trip.add(0.01)
    return connection


def through_parsers(body):
    connection = connection_to_nowhere(TERMS[0])
    for parse in PARSERS:
        try:
            parse(body)
        except packet.Rejected as rejection:
            connection.drops[rejection.reason] += 1
    list(read_stretches([body, body], LAYOUT, LAYOUT.code.n, connection))
    return connection.drops


def through_stages(terms, script, extensions):
    connection, now = connection_to_nowhere(terms, extensions), 0.0
    forwarder = modes.make_forwarder(terms.for_hops(2), 1, connection, connection)
    receiver = modes.make_receiver(terms.for_hops(2), connection)
    for where, pause, kind, body in script:
        stage, now = receiver if where & 1 else forwarder, now + pause
        try:
            match connection.read(kind, [body] * (1 + (where >> 2)), now):
                case Received(_, _, bodies):
                    stage.receive(kind, bodies, now)
                case Feedback(_, message):
                    forwarder.take_feedback(message, now)
        except packet.Rejected as rejection:
            connection.drops[rejection.reason] += 1
        stage.tick(now)
    forwarder.tick(now + 1)
    sent = [each for transmit in connection.hop.machine.outbox for each in transmit.packets]
    assert all(len(each) - 4 + packet.SEAL_SIZE <= packet.MIN_PACKET for each in sent)
    return connection.drops


def through_nodes(terms, script, extensions):
    rig = Rig(terms, key=None, delivery="ordered", extensions=extensions)
    rig.applications[rig.EXIT] = lambda datagrams, sender: None
    (relayed,) = rig.relay.sessions.values()
    (arrived,) = rig.destination.sessions.values()
    connections = [
        rig.source.current.connection,
        relayed.downstream,
        relayed.upstream,
        arrived.connection,
    ]
    for where, pause, kind, body in script:
        if where < 4:
            connections[where].send(kind, [body], rig.now)
            for host in list(rig.hosts.values()):
                rig.settle(host)
        elif where == 4:
            hello = Caller(None, kind, body, rig.settings.entropy).hello()
            rig.send(hello, ("caller", 0), ("relay", LISTEN))
        else:
            opening = packet.OPENING + bytes([kind]) + relayed.number.to_bytes(3)
            to = [("relay", LISTEN), ("relay", FORWARD), ("source", FORWARD)][where - 5]
            rig.send([body, opening + body], ("stranger", 0), to)
        rig.offer(100)  # so that there is something to acknowledge
        rig.wait(pause)
    rig.wait(0.3)
    return rig.source.drops + rig.relay.drops + rig.destination.drops


if __name__ == "__main__":
    atheris.Setup(sys.argv, play)
    atheris.Fuzz()
