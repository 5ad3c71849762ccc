"""For each reason to drop, a way to bring it about. Each returns what the node then counts."""

import asyncio
import contextlib
import socket
from functools import partial

from burstline.channel.net.address import Address
from burstline.channel.net.machine import FORWARD, LISTEN, Transmit
from burstline.channel.net.routing.resolver import Resolver
from burstline.channel.net.routing.wiring import Wiring
from burstline.channel.net.running.runner import Runner
from burstline.channel.net.sockets import udp
from burstline.channel.net.sockets.options import SocketOptions
from burstline.channel.proxy import proxy
from burstline.channel.proxy.link import Link
from burstline.nodes import source
from burstline.nodes.session.handshake import answering
from burstline.nodes.session.hello import Extensions
from processes import PATIENCE, udp_socket
from rig import CLIENT, Rig, eager, fixed, link, narrow, tuning

CAUSES = {}


def cause(function):
    CAUSES[function.__name__] = function
    return function


def altered_copy(alter, monkeypatch):
    """The relay is sent a packet of its session again."""
    rig, tape = Rig(eager()), []
    rig.links["source", "relay"].on_verdict = lambda sent, lost: tape.append(sent)
    rig.stream(0.1)
    rig.send([alter(tape[0])], ("elsewhere", 1), ("relay", LISTEN))
    rig.wait(0.1)
    return rig.relay.drops


for reason, alter in {
    "foreign": lambda packet: b"hello?",
    "version": lambda packet: b"\x93\x02" + packet[2:],
    "truncated": lambda packet: packet[:-1],
    "malformed": lambda packet: packet + b"\0",
    "unauthentic": lambda packet: packet[:-1] + bytes([packet[-1] ^ 1]),
    "repeated": lambda packet: packet,
    "unknown_session": lambda packet: packet[:4] + b"abc" + packet[7:],
}.items():
    CAUSES[reason] = partial(altered_copy, alter)


def streamed(terms, *hops, **settings):
    rig = Rig(terms, *hops, **settings)
    rig.stream(1)
    return rig


def overtaken(delay):
    return link(reorder=0.1, reorder_delay=delay)


@cause
def already_repaired(monkeypatch):
    return streamed(eager(), overtaken(0.1)).relay.drops


@cause
def too_old(monkeypatch):
    return streamed(fixed(), link(), overtaken(0.5)).destination.drops


@cause
def out_of_order(monkeypatch):
    hop = link(reorder=0.5, reorder_delay=0.2)
    return streamed(eager(), link(), hop, delivery="ordered").destination.drops


@cause
def resend_cap(monkeypatch):
    hop = link("random:60", 2)
    return streamed(eager(10, 10, 120), hop, extensions=Extensions.NONE).source.drops


@cause
def expired(monkeypatch):
    return streamed(tuning(120, max_late_us=0), narrow(0.3)).source.drops


@cause
def wrong_hop(monkeypatch):
    rig = Rig(fixed(), connect=False)
    rig.start("source", rig.source, ("destination", LISTEN))
    rig.wait(0.5)
    return rig.destination.drops


def second_source(**more):
    rig = Rig(eager())
    rig.start("second", source.Source(rig.settings, rig.terms, **more), ("relay", LISTEN))
    rig.wait(0.5)
    return rig


@cause
def turned_away(monkeypatch):
    return second_source(ports=2).destination.drops


@cause
def session_limit(monkeypatch):
    monkeypatch.setattr(answering, "MAX_SESSIONS", 1)
    return second_source().relay.drops


@cause
def no_session(monkeypatch):
    rig = Rig(eager(), link("random:100"), connect=False)
    rig.offer(10)
    rig.wait(3)
    return rig.source.drops


@cause
def unanswered(monkeypatch):
    rig = Rig(eager())
    del rig.hosts["destination"]
    rig.stream(14, 2)
    return rig.source.drops


@cause
def no_flow(monkeypatch):
    rig = Rig(eager())
    rig.offer(10)
    rig.wait(1)
    rig.source._flows.sweep(rig.now + 1000)
    rig.send([b"reply"], rig.EXIT, ("destination", FORWARD))
    rig.wait(1)
    return rig.source.drops


def offered(rig, datagrams):
    rig.applications[rig.EXIT] = lambda datagrams, sender: None
    rig.send(datagrams, CLIENT, rig.ENTRY)
    rig.wait(0)
    return rig.source.drops


@cause
def stopping(monkeypatch):
    rig = Rig(eager())
    rig.source.stop(rig.now)
    return offered(rig, [b"too late"])


@cause
def too_long(monkeypatch):
    return offered(Rig(eager()), [bytes(65_508)])


@cause
def overload(monkeypatch):
    return offered(Rig(fixed()), [bytes(60_000)] * 1500)


@cause
def flow_limit(monkeypatch):
    monkeypatch.setattr(source, "MAX_FLOWS", 0)
    return offered(Rig(eager()), [b"no room"])


def clean_proxy():
    return proxy.Proxy(Link(link(), "there"), Link(link(), "back"))


@cause
def no_client(monkeypatch):
    machine = clean_proxy()
    machine.receive(FORWARD, [b"reply"], ("127.0.0.1", 9), 0)
    return machine.drops


@cause
def client_limit(monkeypatch):
    monkeypatch.setattr(proxy, "MAX_CLIENTS", 0)
    machine = clean_proxy()
    machine.receive(LISTEN, [b"no room"], ("127.0.0.1", 9), 0)
    return machine.drops


def on_real_sockets(reason, forward, act):
    """A machine that forwards to an application there. `act` is given its socket's address, and a
    function by which it sends, and is repeated until something is dropped for that reason."""
    machine = clean_proxy()

    async def run():
        listener = udp.open_socket(("127.0.0.1", 0))
        options = SocketOptions(to_application=True)
        runner = Runner(machine, Wiring([listener], [Resolver(Address(*forward))], options))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 10_000)

        def send(datagram):
            machine.outbox.append(Transmit(FORWARD, None, [datagram]))
            runner.settle()

        with contextlib.closing(runner), contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE):
                while not runner.status()["drops"].get(reason):
                    act(listener.getsockname(), send)
                    await asyncio.sleep(0.01)

    asyncio.run(run())
    return machine.drops


@cause
def unresolved(monkeypatch):
    monkeypatch.setattr(udp, "ask_for", lambda name: None)
    return on_real_sockets("unresolved", ("app.test", 9), lambda _, send: send(b"to whom?"))


@cause
def send_failed(monkeypatch):
    with udp_socket() as app:
        return on_real_sockets(
            "send_failed", app.getsockname(), lambda _, send: send(bytes(70_000))
        )


@cause
def refused(monkeypatch):
    with udp_socket() as deaf:
        deaf.connect(deaf.getsockname())  # it keeps its port, and refuses all others
        return on_real_sockets("refused", deaf.getsockname(), lambda _, send: send(b"anyone?"))


@cause
def stranger(monkeypatch):
    with udp_socket() as app, udp_socket(("127.0.0.2", 0)) as other:

        def reply_from_elsewhere(_, send):
            send(b"hello")
            other.sendto(b"reply", app.recvfrom(99)[1])

        return on_real_sockets("stranger", app.getsockname(), reply_from_elsewhere)


@cause
def kernel_buffer(monkeypatch):
    with udp_socket() as app:

        def send_a_lump(address, _):
            for _ in range(100):
                app.sendto(bytes(1000), address)

        return on_real_sockets("kernel_buffer", app.getsockname(), send_a_lump)
