"""The fast paths of the sockets and the timer, and their fallbacks."""

import asyncio
import math
import select
import subprocess
import sysconfig
import time
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pytest
from burstline.channel.net.address import Address, AddressPair, header_bytes, show
from burstline.channel.net.running import alarm
from burstline.channel.net.sockets import receiving, sending, udp
from namespaces import needs_namespaces
from processes import needs

PACKETS = [
    bytes([size % 251]) * size
    for size in [0, 0, 5, *[1200] * 150, 700, 1200, 1300, 0, 65507, 65507]
]


@pytest.mark.parametrize("host", [("127.0.0.1", 0), ("::1", 0, 0, 0)], ids=["v4", "v6"])
@pytest.mark.parametrize(
    "receive", [receiving.receive, receiving.receive_with_recvmsg], ids=["chosen", "pure"]
)
@pytest.mark.parametrize("segments", [True, False], ids=["segments", "singly"])
def test_trains_keep_their_boundaries_and_senders(host, receive, segments):
    with (
        udp.open_socket(host) as near,
        udp.open_socket(host) as other,
        udp.open_socket(host) as far,
    ):
        assert sending.send(near, PACKETS, 0, far.getsockname(), (), segments) is None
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
        udp.open_socket(("127.0.0.1", 0)) as near,
        udp.open_socket(("127.0.0.1", 0)) as far,
    ):
        for _ in range(600):
            near.sendto(bytes(60_000), far.getsockname())
        received = 0
        while trains := receiving.receive(far)[0]:
            received += len(trains[0][1])
        assert receiving.kernel_drops(far) == 600 - received > 0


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


@pytest.fixture
def with_wide_time(tmp_path):
    """The C function, with the numbers that a 32-bit system with 64-bit time has in its headers."""
    (tmp_path / "wide.c").write_text(f"""
        #include <Python.h>
        #include <sys/socket.h>
        #undef SO_TIMESTAMPNS
        #define SO_TIMESTAMPNS 64
        #include "{Path(receiving.__file__).with_name("_recvmmsg.c")}"
    """)
    build = ["gcc", "-shared", "-fPIC", "-I", sysconfig.get_path("include"), "wide.c", "-o", "w.so"]
    subprocess.run(build, cwd=tmp_path, check=True)
    return module_from_spec(spec_from_file_location("_recvmmsg", tmp_path / "w.so")).receive


@needs("gcc")
def test_arrival_stamps_do_not_depend_on_the_width_of_time(with_wide_time, monkeypatch):
    test_packets_that_lay_unread_say_when_they_came(with_wide_time, monkeypatch)


@pytest.mark.parametrize("receive", [receiving.receive, receiving.receive_with_recvmsg])
def test_packets_that_lay_unread_say_when_they_came(receive, monkeypatch):
    monkeypatch.setattr(receiving, "ROOM_TO_WAIT", 100_000)
    with udp.open_socket(("127.0.0.1", 0)) as sock:
        assert receiving.stamp_arrivals(sock)
        time.sleep(0.2)  # the kernel turns its stamping on in the background
        moments = [time.time()]
        for _ in range(2):
            sock.sendto(b"x", sock.getsockname())
            time.sleep(0.01)
            moments.append(time.time())
        (_, _, first), (_, _, second) = receive(sock)[0]
    assert moments[0] <= first < moments[1] <= second < moments[2]


@needs_namespaces
@pytest.mark.parametrize("receive", [receiving.receive, receiving.receive_with_recvmsg])
@pytest.mark.parametrize("wildcard", ["0.0.0.0", "::"])
def test_a_wildcard_listener_tells_apart_the_addresses_that_were_called(host, receive, wildcard):
    with (
        host.call(udp.listen_at, Address(wildcard, 7000)) as listener,
        host.udp_socket("127.0.0.1", 5000) as caller,
    ):
        for called in (2, 2, 3):
            caller.sendto(b"x", (f"127.0.0.{called}", 7000))
        first, second = receive(listener)[0]
    assert (first.packets, second.packets) == ([b"x", b"x"], [b"x"])
    assert first.sender == AddressPair(second.sender.remote, bytes([127, 0, 0, 2]))
    assert second.sender.local == bytes([127, 0, 0, 3])
    assert header_bytes(first.sender) == 28 and show(first.sender).endswith(":5000")
