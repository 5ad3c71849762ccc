"""The fast paths of the sockets and the timer, and their fallbacks."""

import asyncio
import errno
import math
import select
import time

import pytest
from burstline.channel.net import alarm, sockets
from burstline.channel.net.address import Address
from burstline.channel.net.resolver import Resolver

PACKETS = [
    bytes([size % 251]) * size
    for size in [0, 0, 5, *[1200] * 150, 700, 1200, 1300, 0, 65507, 65507]
]


class NoSegments:
    def __init__(self, sock):
        self.sendto = sock.sendto

    def sendmsg(self, *arguments):
        raise OSError(errno.EIO, "the device cannot")


@pytest.mark.parametrize("host", [("127.0.0.1", 0), ("::1", 0, 0, 0)], ids=["v4", "v6"])
@pytest.mark.parametrize(
    "receive", [sockets.receive, sockets.receive_with_recvmsg], ids=["chosen", "pure"]
)
@pytest.mark.parametrize("wrap", [lambda sock: sock, NoSegments], ids=["segments", "singly"])
def test_trains_keep_their_boundaries_and_senders(host, receive, wrap):
    with (
        sockets.open_socket(host) as near,
        sockets.open_socket(host) as other,
        sockets.open_socket(host) as far,
    ):
        assert sockets.TrainSender().send(wrap(near), PACKETS, far.getsockname()) == 0
        other.sendto(b"other", far.getsockname())
        expected = [(near.getsockname(), packet) for packet in PACKETS] + [
            (other.getsockname(), b"other")
        ]
        received = []
        while len(received) < len(expected) and select.select([far], [], [], 30)[0]:
            received += [
                (sender, packet) for sender, packets, _ in receive(far)[0] for packet in packets
            ]
        assert received == expected
        assert receive(far) == ([], False)


def test_the_kernels_drops_are_counted():
    with (
        sockets.open_socket(("127.0.0.1", 0)) as near,
        sockets.open_socket(("127.0.0.1", 0)) as far,
    ):
        for _ in range(600):
            near.sendto(bytes(60_000), far.getsockname())
        received = 0
        while trains := sockets.receive(far)[0]:
            received += len(trains[0][1])
        assert sockets.kernel_drops(far) == 600 - received > 0


@pytest.mark.parametrize("kind", [alarm.TimerfdAlarm, alarm.LoopAlarm])
def test_an_alarm_is_never_early(kind):
    async def lateness():
        rang = asyncio.Queue()

        def ring():
            rang.put_nowait(time.monotonic())
            clock.set(math.inf)

        clock, late = kind(ring), []
        for turn in range(100):
            when = time.monotonic() + turn % 7 * 0.0004
            clock.set(when)
            late.append(await rang.get() - when)
        clock.close()
        return late

    assert min(alarm.run_loop(lateness())) >= 0


@pytest.mark.parametrize("receive", [sockets.receive, sockets.receive_with_recvmsg])
def test_packets_that_lay_unread_say_when_they_came(receive, monkeypatch):
    monkeypatch.setattr(sockets, "BUFFER_BYTES", 100_000)
    with sockets.open_socket(("127.0.0.1", 0)) as sock:
        assert sockets.stamp_arrivals(sock)
        time.sleep(0.2)  # the kernel turns its stamping on in the background
        moments = [time.time()]
        for _ in range(2):
            sock.sendto(b"x", sock.getsockname())
            time.sleep(0.01)
            moments.append(time.time())
        (_, _, first), (_, _, second) = receive(sock)[0]
    assert moments[0] <= first < moments[1] <= second < moments[2]


def test_a_silent_address_yields_to_the_next_but_a_proven_family_is_kept():
    first, second, six = ("192.0.2.1", 7), ("192.0.2.2", 7), ("2001:db8::1", 7, 0, 0)
    for proven, expected in ((False, [first, second, six, first]), (True, [first, second] * 2)):
        resolver, chosen = Resolver(Address("relay.example", 7)), []
        for tenth in range(120):
            resolver.choose([first, second, six], True, proven, tenth / 10)
            chosen.append(resolver.address)
        assert chosen[15::30] == expected
        resolver.choose([], True, proven, 99)
        assert resolver.address == expected[-1]
