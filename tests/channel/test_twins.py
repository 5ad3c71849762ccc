"""The fast path's C and its pure twin are given the same, and must do the same."""

import errno
import random
import select
import socket
import sys
from collections import Counter

import pytest
from burstline.channel.net import pump, sockets
from burstline.channel.net.machine import punt_everything
from burstline.channel.wire import cipher, shortcut
from fast_path_cases import SEPARATOR, play
from hypothesis import given, settings
from hypothesis import strategies as st

CIPHERS = [cipher.make_cipher, cipher.PureCipher]
PUMPS = pytest.mark.parametrize("run", [pump.pump, pump.pump_purely], ids=["chosen", "pure"])

ways = st.one_of(st.sampled_from([0, 0, 8, 3]), st.integers(0, 255))
pieces = st.builds(lambda way, body: bytes([way]) + body, ways, st.binary(max_size=45))


def both(content):
    return play(content), play(content, cipher.PureCipher, shortcut.carry_purely)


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
    """A socket whose fast path sends on whatever does not begin with "punt"."""

    def __init__(self, run, host):
        local = (host, 0, 0, 0)[: 4 if ":" in host else 2]
        self.run, self.inner, self.punts = run, sockets.open_socket(local), []
        self.outer = socket.socket(self.inner.family, socket.SOCK_DGRAM)
        self.outer.bind(local)
        self.outer.settimeout(30)
        way = pump.Adjacency(self.inner, self.outer.getsockname(), (), sys.platform == "linux")
        self.adjacencies = {(1, None): way}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.inner.close()
        self.outer.close()

    def fast_path(self, port, packets, sender, now, outbox):
        outbox.append((1, None, []))
        while packets and not packets[0].startswith(b"punt"):
            outbox[-1][2].append(packets.pop(0))
        return False

    def offer(self, packets, fast_path=None):
        for packet in packets:
            self.outer.sendto(packet, self.inner.getsockname())
        assert select.select([self.inner], [], [], 30)[0]
        fast_path = fast_path or self.fast_path
        self.run(self.inner, 0, fast_path, self.adjacencies, lambda *p: self.punts.append(p))


@PUMPS
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_a_pump_keeps_each_packet_s_bounds_and_punts_only_the_rest(run, host):
    sizes = [900, 900, 300, 900, 0, 0, 1200, 1300, 5, 5, 5]
    packets = [bytes([n]) * size for n, size in enumerate(sizes)]
    with Pumped(run, host) as pumped:
        pumped.offer(packets)
        assert [pumped.outer.recv(2000) for _ in packets] == packets and not pumped.punts
        pumped.offer([b"first", b"punt", b"behind it"])
        assert pumped.outer.recv(2000) == b"first"
    ((unsent, failure, (train,), _),) = pumped.punts
    assert (unsent, failure, train.packets) == ([], None, [b"punt", b"behind it"])


@PUMPS
def test_a_pump_hands_back_what_it_could_not_send(run):
    def too_long(port, packets, sender, now, outbox):
        outbox += [(1, None, [packets.pop(), bytes(70_000), b"behind it"]), (1, None, [b"last"])]
        return False

    with Pumped(run, "127.0.0.1") as pumped:
        pumped.offer([b"sent"], too_long)
        assert pumped.outer.recv(2000) == b"sent"
        pumped.adjacencies.clear()
        pumped.offer([b"no way"])
        pumped.offer([b"slow"], punt_everything)
    failed, unknown, slow = pumped.punts
    assert [packets for _, _, packets in failed[0]] == [[bytes(70_000), b"behind it"], [b"last"]]
    assert failed[1] == (errno.EMSGSIZE, 1)
    assert unknown[:3] == ([(1, None, [b"no way"])], None, [])
    assert slow[2][0].packets == [b"slow"]
