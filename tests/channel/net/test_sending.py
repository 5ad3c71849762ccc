"""Sockets that are full, kernels that are old, and packets that are too long."""

import asyncio
import errno
import random
import socket
import time
from collections import Counter
from functools import partial

import pytest
from burstline.channel.net.running.alarm import run_loop
from burstline.channel.net.sockets import udp
from burstline.channel.net.sockets.delivery import Delivery
from burstline.channel.net.sockets.drop_log import DropLog
from burstline.channel.net.sockets.options import SocketOptions, unfragmented
from burstline.channel.net.sockets.port import Port, Side
from burstline.channel.net.sockets.receiving import receive
from burstline.channel.net.sockets.send_queue import Room
from burstline.channel.net.sockets.standby import Standby
from hosted import Node, Nodes, patched
from namespaces import needs_namespaces
from processes import PATIENCE, needs, udp_socket

KEY_FRAME = [random.Random(number).randbytes(1316) for number in range(580)]

USUAL_WMEM_MAX = """
import socket
plain = socket.socket.setsockopt
def setsockopt(sock, level, option, value):
    cut = (level, option) == (socket.SOL_SOCKET, socket.SO_SNDBUF)
    plain(sock, level, option, min(value, 212_992) if cut else value)
socket.socket.setsockopt = setsockopt
"""


def send_through(sock, trains, address, hold=PATIENCE, room=None):
    """Returns what was dropped, and the log."""
    counts, lines, room = Counter(), [], room or Room()
    size = room.free

    async def main():
        drops = DropLog(counts, lines.append)
        side = Side(lambda port: tuple, lambda: hold, drops, Delivery(1), room, {}, Standby())
        port = Port(1, sock, side)
        for train in trains:
            port.send(train, address)
            assert room.free >= 0
        async with asyncio.timeout(PATIENCE):
            while room.free < size:
                await asyncio.sleep(0.01)
                port.review(time.monotonic())
        port.close()

    run_loop(main())
    return counts, "\n".join(lines)


class Linux417(socket.socket):
    """It knows nothing of UDP_SEGMENT, and passes over the control message."""

    def getsockopt(self, level, *rest):
        if level == socket.IPPROTO_UDP:
            raise OSError(errno.ENOPROTOOPT, "no such option")
        return super().getsockopt(level, *rest)

    def sendmsg(self, buffers, controls, *rest):
        return super().sendmsg(buffers, [], *rest)


class NoChecksumOffload(socket.socket):
    def sendmsg(self, *arguments):
        raise OSError(errno.EIO, "the device cannot")


@pytest.mark.parametrize("kind", [Linux417, NoChecksumOffload])
def test_datagrams_stay_apart_where_the_kernel_cannot_cut_them(kind):
    with udp_socket() as receiver:
        drops, _ = send_through(
            kind(type=socket.SOCK_DGRAM), [KEY_FRAME[:4]], receiver.getsockname()
        )
        assert [receiver.recv(9999) for _ in range(4)] == KEY_FRAME[:4] and not drops


def slow_link(network, rate):
    near, far = network.add("near"), network.add("far")
    near.shell(f"tc qdisc add dev eth0 root tbf rate {rate} burst 16k limit 8m")
    return near, far


@needs_namespaces
@needs("tc")
def test_a_key_frame_crosses_a_slower_link_with_the_usual_send_buffer(network, tmp_path):
    near, far = slow_link(network, "30mbit")
    terms = ["--mode", "eager", "--outage-ms", "30,40", "--deadline-ms", 4000, "--no-resend"]
    small = patched(tmp_path, USUAL_WMEM_MAX)
    source, _, _ = Nodes(
        Node(near, "source", "127.0.0.1:5000", f"{far.address}:7001", *terms, **small),
        Node(far, "relay", "0.0.0.0:7001", "127.0.0.1:7002"),
        Node(far, "destination", "127.0.0.1:7002", "127.0.0.1:5001"),
    ).connect()
    source.wait_for("cut the send buffer to 425 kB").wait_for("net.core.wmem_max=8388608")
    with near.udp_socket("127.0.0.1") as client, far.udp_socket("127.0.0.1", 5001) as server:
        for datagram in KEY_FRAME:
            client.sendto(datagram, ("127.0.0.1", 5000))
        assert sorted(server.recv(9999) for _ in KEY_FRAME) == sorted(KEY_FRAME)
    assert near.counters("Udp")["SndbufErrors"] > 0


@needs_namespaces
@needs("tc")
@pytest.mark.parametrize("six", [False, True], ids=["v4", "v6"])
@pytest.mark.parametrize(
    "bound", [{}, {"hold": 0.02}, {"room": 200_000}], ids=["none", "age", "bytes"]
)
def test_what_waits_keeps_its_order_and_what_passes_a_bound_is_counted(network, six, bound):
    near, far = slow_link(network, "20mbit")
    sock = near.udp_socket(near.address6 if six else near.address)
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 20_000)
    trains = [KEY_FRAME[at : at + 10] for at in range(0, len(KEY_FRAME), 10)]
    limits = bound | ({"room": Room(bound["room"])} if "room" in bound else {})
    with far.udp_socket(far.address6 if six else far.address) as receiver:
        drops, log = send_through(sock, trains, receiver.getsockname(), **limits)
        came = [receiver.recv(9999) for _ in range(len(KEY_FRAME) - drops["send_failed"])]
    places = [KEY_FRAME.index(datagram) for datagram in came]
    assert places == sorted(set(places))
    assert bool(drops["send_failed"]) == bool(bound) == ("slower than the traffic" in log)


@needs_namespaces
@pytest.mark.parametrize(
    ("local", "remote"),
    [
        (("0.0.0.0", 0), "192.0.2.2"),
        (("::", 0, 0, 0), "2001:db8::2"),
        (("::", 0, 0, 0), "::ffff:192.0.2.2"),
    ],
)
def test_probes_alone_are_never_fragmented(network, local, remote):
    near, far = network.add("near"), network.add("far")
    sock = near.call(udp.open_socket, local)
    with far.udp_socket("::", 5000) as receiver:
        with unfragmented(sock), pytest.raises(OSError, match="too long"):
            sock.sendto(bytes(1600), (remote, 5000))
        assert near.counters("Ip")["FragCreates"] == 0
        drops, _ = send_through(sock, [[bytes(1600)] * 2], (remote, 5000))
        assert [len(receiver.recv(9999)) for _ in range(2)] == [1600, 1600] and not drops


@pytest.mark.parametrize("local", [("127.0.0.1", 0), ("::1", 0, 0, 0)], ids=["v4", "v6"])
def test_a_socket_is_still_heard_after_a_refusal(local):
    """uvloop drops the watch on a socket that shows an error."""

    async def main():
        counts, heard = Counter(), asyncio.Queue()

        def readable(port):
            trains, more = receive(port.socket)
            port.hear_refusals(more)
            heard.put_nowait([packet for train in trains for packet in train.packets])

        sock = udp.open_socket(local, options=SocketOptions(to_application=True))
        drops = DropLog(counts, print)
        side = Side(
            lambda port: partial(readable, port),
            lambda: 1,
            drops,
            Delivery(1),
            Room(),
            {},
            Standby(),
        )
        port = Port(1, sock, side)
        with udp_socket(local) as deaf:
            deaf.connect(deaf.getsockname())  # it keeps its port, and refuses all others
            port.send([b"refused"], deaf.getsockname())
            assert await heard.get() == [] and counts == {"refused": 1}
        with udp_socket(local) as application:
            application.sendto(b"heard", sock.getsockname())
            assert await heard.get() == [b"heard"]
        port.close()

    run_loop(asyncio.wait_for(main(), PATIENCE))
