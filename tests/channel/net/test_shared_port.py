"""The kernel gives all of a bonded session's packets to one of the sockets that share a port."""

import contextlib
import select
import socket

import pytest
from burstline.channel.net.sockets.receiving import receive
from burstline.channel.net.sockets.sending import send
from burstline.channel.net.sockets.shared_port import SteeringRule, steer
from burstline.channel.net.sockets.udp import open_socket
from burstline.channel.wire.packet import NONCE, OPENING, RECORD
from burstline.channel.wire.steering import BONDED_MASK, BONDED_OFFSET, WORKER_OFFSET
from processes import PATIENCE

WORKERS, SENDERS = 3, 60


def packet(session, bonded):
    packet_number = bonded << 31 | 0x7FFFFFFF
    return (
        OPENING[:2] + NONCE.pack(0xCF, RECORD << 24 | session, packet_number, 0xC5, 20) + bytes(20)
    )


@pytest.fixture(params=[("127.0.0.1", 0), ("::1", 0, 0, 0)], ids=["v4", "v6"])
def reached(request):
    """Sends packets as one train from each of many ports. Returns the workers that got any."""
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(open_socket(request.param, share_port=True))]
        address = workers[0].getsockname()
        workers += [stack.enter_context(open_socket(address, True)) for _ in range(WORKERS - 1)]
        steer(workers[0], SteeringRule(BONDED_OFFSET, BONDED_MASK, WORKER_OFFSET), WORKERS)

        def reached(packets):
            found = set()
            for _ in range(SENDERS):
                with socket.socket(workers[0].family, socket.SOCK_DGRAM) as sender:
                    assert send(sender, packets, 0, address, (), segments=True) is None
                came = []
                while len(came) < len(packets):
                    worker, *_ = select.select(workers, [], [], PATIENCE)[0]
                    came += [each for train in receive(worker)[0] for each in train.packets]
                    found.add(workers.index(worker))
                assert came == packets
            return found

        yield reached


@pytest.mark.parametrize("train", [1, 10])
def test_a_bonded_session_goes_by_its_last_byte_from_any_port(reached, train):
    for last_byte in (0, 1, 2, 128, 255):
        packets = [packet(first << 8 | last_byte, True) for first in range(train)]
        assert reached(packets) == {last_byte % WORKERS}


def test_eight_bytes_are_enough(reached):
    assert reached([packet(1, True)[:8]]) == {1}


@pytest.mark.parametrize(
    "other", [packet(1, False), packet(1, True)[:7], b""], ids=["not bonded", "short", "empty"]
)
def test_any_other_packet_is_spread_by_its_sender(reached, other):
    assert reached([other]) == set(range(WORKERS))
