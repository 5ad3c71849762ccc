"""The loss models, and the proxy as a state machine."""

from itertools import groupby
from random import Random

import numpy as np
import pytest
from burstline import UsageError
from burstline.channel.net.machine import FORWARD, LISTEN
from burstline.channel.proxy.link import Link, Shadow
from burstline.channel.proxy.loss_spec import parse_loss
from burstline.channel.proxy.proxy import Proxy
from burstline.channel.recordings import Trace
from burstline.channel.wire import packet
from rig import link


def fates(spec, count=100_000, interval=0.001, seed=0, trace=None):
    model = parse_loss(spec, lambda path: trace)(Random(seed))
    return [model.drops(b"", 5 + index * interval) for index in range(count)]


def runs(flags):
    """The lengths of the whole bursts, and of the whole gaps."""
    whole = [(lost, len(list(run))) for lost, run in groupby(flags)][1:-1]
    return [n for lost, n in whole if lost], [n for lost, n in whole if not lost]


def test_bursts_in_packets():
    bursts, gaps = runs(fates("packets:2-4,10"))
    assert (set(bursts), set(gaps)) == ({2, 3, 4}, {10})


def test_outages_in_milliseconds():
    bursts, gaps = runs(fates("ms:25,130-230"))
    assert set(bursts) == {25}
    assert 130 <= min(gaps) < 135 and 225 < max(gaps) <= 230


@pytest.mark.parametrize(
    ("spec", "burst"), [("worst1:3,4,12", 3), ("worst2:3,4,12", 4), ("slots:5,12", 5)]
)
def test_slot_bursts_take_whole_slots_of_each_session_and_nothing_else(spec, burst):
    model, slots = parse_loss(spec)(Random(1)), {b"abc": [], b"xyz": []}
    for slot in range(1000):
        for session, lost in slots.items():
            symbols = packet.OPENING + bytes([packet.SYMBOLS + slot % 128]) + session
            (verdict,) = {model.drops(symbols, 0) for _ in range(3)}
            lost.append(verdict)
        assert not model.drops(packet.OPENING + bytes([packet.KEEPALIVE]) + b"abc", 0)
        assert not model.drops(b"", 0)
    for lost in slots.values():
        assert tuple(map(set, runs(lost))) == ({burst}, {12})


def test_independent_loss():
    assert np.mean(fates("random:3")) == pytest.approx(0.03, rel=0.1)


def test_gilbert_elliott_means_what_netem_does():
    bursts, gaps = runs(fates("gemodel:2,25"))
    assert (np.mean(bursts), np.mean(gaps)) == pytest.approx((4, 50), rel=0.1)
    assert np.mean(fates("gemodel:10%")) == pytest.approx(0.1, rel=0.05)
    assert np.mean(fates("gemodel:10,30,50,4")) == pytest.approx(0.25 * 0.5 + 0.75 * 0.04, rel=0.05)
    assert fates("gemodel:100,100", 4) == [False, True, False, True]


def test_a_recording_replays_by_time_or_by_packet():
    trace = Trace(np.array([0, 1, 1, 0, 0], bool), 10.0, "text", ())
    assert fates("trace:x", 7, 0.010, trace=trace) == [0, 1, 1, 0, 0, 0, 1]
    assert fates("trace:x", 4, 0.020, trace=trace) == [0, 1, 0, 1]
    assert fates("trace-packets:x", 4, 0.020, trace=trace) == [0, 1, 1, 0]


@pytest.mark.parametrize("spec", ["random:20", "gemodel:5,30", "ms:5-9,20-50", "packets:1-3,5-9"])
def test_a_seed_fixes_the_loss(spec):
    assert fates(spec, 999, seed=1) == fates(spec, 999, seed=1) != fates(spec, 999, seed=2)


@pytest.mark.parametrize(
    "spec",
    [
        "",
        "3%",
        "ms:5",
        "ms:0,0",
        "ms:nan,5",
        "ms:9-3,5",
        "packets:1.5,3",
        "random:101",
        "random:",
        "gemodel:1,2,3,4,5",
        "worst1:3,4,5",
        "trace:",
        "trace:/etc/passwd",
    ],
)
def test_a_bad_spec_is_explained(spec):
    with pytest.raises(UsageError, match=r"like|such as"):
        parse_loss(spec)


def test_jitter_keeps_the_order_and_damage_happens_at_its_rate():
    calm = Link(link(delay_ms=10, jitter_ms=5), "seed")
    times = [calm.carry(b"x", index / 500)[0][0] for index in range(1000)]
    delays = [time - index / 500 for index, time in enumerate(times)]
    assert times == sorted(times)
    assert 0.010 <= min(delays) < 0.011 and 0.014 < max(delays) <= 0.015

    rough = Link(link(reorder=0.1, duplicate=0.2, corrupt=0.3), "seed")
    out = [rough.carry(b"abcdef", 0) for _ in range(10_000)]
    shares = np.mean([(c[0][0] > 0, len(c) == 2, c[0][1] != b"abcdef") for c in out], axis=0)
    assert shares == pytest.approx([0.1, 0.2, 0.3], rel=0.1)


def test_replies_find_their_client_after_the_delay():
    proxy = Proxy(Link(link(delay_ms=10), "a"), Link(link("packets:1,1", delay_ms=10), "b"))
    proxy.receive(LISTEN, [b"", b"one"], ("a", 1), 0)
    proxy.receive(LISTEN, [b"two"], ("b", 1), 0)
    assert not proxy.outbox and proxy.wake() == 0.010
    proxy.receive(FORWARD + 1, [b"1", b"2", b"3"], ("server", 1), 0.011)
    proxy.tick(1)
    assert proxy.outbox == [
        (FORWARD, None, [b"", b"one"]),
        (FORWARD + 1, None, [b"two"]),
        (LISTEN, ("b", 1), [b"1", b"3"]),
    ]


def test_a_shadow_meets_the_same_loss_and_does_not_change_it():
    way, alone = Link(link("random:30"), "seed"), Link(link("random:30"), "seed")
    shadow = Shadow(way)
    for index in range(500):
        assert (
            way.carry_train([b"x"], index)
            == shadow.carry_train([b"x"], index)
            == alone.carry_train([b"x"], index)
        )


@pytest.mark.parametrize("spec", ["random:30", "ms:5,20", "slots:3,5"])
def test_a_train_fares_as_its_packets_would_singly(spec):
    together, singly = Link(link(spec, 7), "seed"), Link(link(spec, 7), "seed")
    for turn in range(100):
        kinds = [packet.SYMBOLS + turn] * 9 + [packet.KEEPALIVE]
        train = [packet.OPENING + bytes([kind]) + b"abc%d" % n for n, kind in enumerate(kinds)]
        out = [(time, p) for time, kept in together.carry_train(train, turn / 500) for p in kept]
        assert out == [copy for sent in train for copy in singly.carry(sent, turn / 500)]
    assert together.counts == singly.counts and together.counts["erased"]
