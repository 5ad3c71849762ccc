"""The fast path's C and its pure twin are given the same, and must do the same."""

import errno
import math
import os
import random
import select
import socket
import threading
from collections import Counter

import pytest
from burstline.channel.net.machine import punt_everything
from burstline.channel.net.running import pump
from burstline.channel.net.sockets import sending, udp
from burstline.channel.net.sockets.standby import Standby
from burstline.channel.wire.packet import RECORD, RECORD_HEADER, route_bytes
from burstline.channel.wire.seal import Opener, Sealer
from fast_path_cases import CHOSEN, PURE, SEPARATOR, play
from hypothesis import given, settings
from hypothesis import strategies as st

CIPHERS = [CHOSEN.cipher, PURE.cipher]
PUMPS = pytest.mark.parametrize(
    ("run", "twin"), [(pump.pump, CHOSEN), (pump.pump_purely, PURE)], ids=["chosen", "pure"]
)

ways = st.one_of(st.sampled_from([0, 0, 8, 3]), st.integers(0, 255))
pieces = st.builds(lambda way, body: bytes([way]) + body, ways, st.binary(max_size=45))


def both(content):
    return play(content, CHOSEN), play(content, PURE)


@settings(max_examples=500, deadline=None)
@given(st.integers(0, 255), st.lists(pieces, max_size=8))
def test_both_carry_and_punt_the_same_packets(first, packets):
    compiled, pure = both(bytes([first]) + SEPARATOR.join(packets))
    assert compiled == pure


def test_noise_is_carried_or_punted_alike_and_both_happen():
    dice, outcomes = random.Random(0), Counter()
    for _ in range(5000):
        parts = [dice.randbytes(dice.randrange(50)) for _ in range(dice.randrange(1, 5))]
        compiled, pure = both(dice.randbytes(1) + SEPARATOR.join(parts))
        assert compiled == pure
        outcomes[bool(pure[0]), bool(pure[1])] += 1
    assert len(outcomes) == 4 and min(outcomes.values()) > 20


@settings(deadline=None)
@given(
    st.none() | st.binary(min_size=32, max_size=32),
    st.integers(0, (1 << 32) - 1),
    st.integers(0, (1 << 32) - 5),
    st.lists(st.binary(max_size=3000), min_size=1, max_size=4),
    st.sampled_from([b"", bytes(range(16))]),
)
def test_both_seal_the_same_bytes_and_open_each_other_s(key, route, first, bodies, salt):
    compiled, pure = (make(key, route) for make in CIPHERS)
    packets = compiled.seal(route, first, bodies, salt)
    assert packets == pure.seal(route, first, bodies, salt)
    for each in (compiled, pure):
        assert each.open(packets, len(bodies) - 1) == ([] if salt else bodies[-1:])
        assert each.open(packets + packets, 0) == ([] if salt else bodies)


@pytest.mark.parametrize("make", CIPHERS)
@pytest.mark.parametrize("key", [bytes(32), None], ids=["keyed", "keyless"])
def test_no_bit_of_nonce_or_content_can_be_changed_or_cut(make, key):
    opener = make(key, 0)
    (packet,) = opener.seal(1, 2, [b"content"], b"")
    for at in range(2, len(packet)):
        assert not opener.open([packet[:at]], 0)
        for bit in range(8):
            changed = packet[:at] + bytes([packet[at] ^ 1 << bit]) + packet[at + 1 :]
            assert not opener.open([changed], 0)
    assert opener.open([packet], 0) == [b"content"]


class Pumped:
    """A socket with a flow-cache entry for what a second socket sends it, and back to that one."""

    def __init__(self, run, twin, host="127.0.0.1", role="destination"):
        local = (host, 0, 0, 0)[: 4 if ":" in host else 2]
        self.run, self.inner, self.punts = run, udp.open_socket(local), []
        self.outer = socket.socket(self.inner.family, socket.SOCK_DGRAM)
        self.outer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self.outer.bind(local)
        self.outer.settimeout(30)
        sender, cipher = self.outer.getsockname(), twin.cipher(bytes(32), 0)
        self.adjacencies = {(1, None): sending.Adjacency(self.inner, sender, (), True)}
        self.sealer, self.opener = Sealer(cipher, 7), Opener(cipher, Counter())
        self.fast_path, entry = twin.fast_path(), twin.entry(7)
        entry.until, entry.quiet_until, entry.largest = math.inf, math.inf, 1400
        entry.opener, entry.outlet = Opener(cipher, Counter()), (1, None)
        entry.sealer = Sealer(cipher, 7) if role == "relay" else None
        entry.exits[0] = (1, None)
        self.fast_path.entries[0, sender, route_bytes(RECORD, 7)] = entry

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.inner.close()
        self.outer.close()

    def sealed(self, datagrams):
        numbered = enumerate(datagrams, self.sealer.packet_number)
        records = [RECORD_HEADER.pack(n, 0, 0, len(d), 0, 1) + d for n, d in numbered]
        return self.sealer.seal(RECORD, records)

    def intake(self, sock, port):
        return pump.Intake(sock, sock.fileno(), port, self.punts.append)

    def offer(self, packets, fast_path=None, stay=None):
        """In trains, which the kernel may hand over joined."""
        assert not sending.send(self.outer, packets, 0, self.inner.getsockname(), (), True)
        assert select.select([self.inner], [], [], 30)[0]
        self.run(self.intake(self.inner, 0), fast_path or self.fast_path, self.adjacencies, stay)


@PUMPS
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("role", ["destination", "relay"])
def test_a_pump_keeps_each_packet_s_bounds_and_order(run, twin, host, role):
    sizes = [900, 900, 300, 900, 0, 0, 1200, *[1300] * 70, 5, *[7] * 70]
    datagrams = [bytes([n]) * size for n, size in enumerate(sizes)]
    with Pumped(run, twin, host, role) as pumped:
        pumped.offer(packets := pumped.sealed(datagrams))
        wanted = packets if role == "relay" else datagrams
        assert [pumped.outer.recv(2000) for _ in datagrams] == wanted and not pumped.punts


@PUMPS
def test_a_pump_punts_from_the_middle_of_a_train(run, twin):
    with Pumped(run, twin) as pumped:
        first, _, *behind_a_gap = pumped.sealed([b"first", b"lost!", b"third", b"forth"])
        pumped.offer([first, *behind_a_gap])
        assert pumped.outer.recv(2000) == b"first"
    ((unsent, failure, (train,), _),) = pumped.punts
    assert (unsent, failure, train.packets) == ([], None, behind_a_gap)


@PUMPS
def test_a_pump_hands_back_what_it_could_not_send(run, twin):
    with Pumped(run, twin) as pumped:
        pumped.adjacencies[1, None] = sending.Adjacency(pumped.inner, ("127.0.0.1", 0), (), True)
        pumped.offer(pumped.sealed([b"one", b"two", b"three"]))
        pumped.adjacencies.clear()
        pumped.offer(pumped.sealed([b"no way"]))
        pumped.offer([b"slow"], punt_everything)
    failed, unknown, slow = pumped.punts
    assert failed[:2] == ([(1, None, [b"one", b"two", b"three"])], (errno.EINVAL, 2))
    assert unknown[:3] == ([(1, None, [b"no way"])], None, [])
    assert slow[2][0].packets == [b"slow"]


@pytest.mark.skipif(pump.pump is pump.pump_purely, reason="only the compiled pump stays")
@pytest.mark.parametrize("ending", ["alarm", "punt", "writable", "time"])
def test_a_pump_stays_for_packets_at_any_socket_until_python_is_needed(ending):
    """Only `ending` can end the stay within the test's own time limit."""
    alarm, taken = os.eventfd(0), []
    standby, second = Standby(alarm), udp.open_socket(("127.0.0.1", 0))
    with Pumped(pump.pump, CHOSEN) as pumped, second:
        for port, sock in enumerate((pumped.inner, second)):
            standby.watch(sock.fileno(), reading=True, writing=False)
            standby.stay.intakes[sock.fileno()] = pumped.intake(sock, port)
        ((_, *rest), entry), *_ = pumped.fast_path.entries.items()
        pumped.fast_path.entries[1, *rest] = entry
        first, *later = pumped.sealed([b"0", b"1", b"2", b"3"])

        def go_on():
            for packet, sock in zip(later, (pumped.inner, second, pumped.inner), strict=True):
                taken.append(pumped.outer.recv(99))
                pumped.outer.sendto(packet, sock.getsockname())
            taken.append(pumped.outer.recv(99))
            if ending == "alarm":
                os.eventfd_write(alarm, 1)
            elif ending == "punt":
                pumped.outer.sendto(b"foreign", second.getsockname())
            else:
                standby.watch(second.fileno(), reading=True, writing=True)

        if ending == "time":
            pumped.offer([first], stay=standby.stay)
            assert pumped.outer.recv(99) == b"0"
        else:
            (neighbour := threading.Thread(target=go_on)).start()
            pumped.offer([first], stay=standby.stay._replace(seconds=3600))
            neighbour.join()
            assert taken == [b"0", b"1", b"2", b"3"]
    assert [punted.trains[0].packets for punted in pumped.punts] == [[b"foreign"]] * (
        ending == "punt"
    )
    standby.close()
    os.close(alarm)


@pytest.mark.parametrize("send_by", [sending.send_by, sending.send_by_purely])
@pytest.mark.parametrize("segments", [True, False])
def test_an_adjacency_keeps_bounds_and_order_and_leaves_what_it_could_not_send(send_by, segments):
    sizes = [900, 900, 300, 900, 0, 0, 1200, *[1300] * 70, 5, *[7] * 70, 40_000, 40_000]
    datagrams = [bytes([n]) * size for n, size in enumerate(sizes)]
    with Pumped(None, CHOSEN) as pumped:
        way = pumped.adjacencies[1, None]._replace(segments=segments)
        assert send_by(way, packets := datagrams.copy()) is None and not packets
        assert [pumped.outer.recv(50_000) for _ in datagrams] == datagrams
        packets = [b"sent", bytes(70_000), b"left"]
        assert send_by(way, packets) == (errno.EMSGSIZE, 1)
        assert pumped.outer.recv(99) == b"sent" and packets == [bytes(70_000), b"left"]
