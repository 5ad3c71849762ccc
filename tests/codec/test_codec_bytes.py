"""Real bytes through the encoder, the relay and the decoder."""

import itertools
import random
import tracemalloc

import pytest
from burstline.codec import DestinationDecoder, RelayCoder, SourceEncoder, make_code
from burstline.codec.block import lane_runs
from hypothesis import given, settings
from hypothesis import strategies as st

SYMBOL = 3


def carry(code, slots, lost1, lost2, seed=0):
    """Check every byte that is delivered, and return each delivered slot's delay."""
    rng = random.Random(seed)
    source, relay = SourceEncoder(code, SYMBOL), RelayCoder(code, SYMBOL)
    destination = DestinationDecoder(code, SYMBOL)
    sent, delays = [], {}
    for now in range(slots + code.T):
        sent.append(rng.randbytes(code.k * SYMBOL))
        packet = source.encode(sent[now])
        packet = relay.forward(None if lost1(now) else packet)
        for slot, message in destination.decode(None if lost2(now) else packet).items():
            assert message == sent[slot]
            assert slot not in delays
            delays[slot] = now - slot
    return {slot: delay for slot, delay in delays.items() if slot < slots}


def bursts(length, gap, phase):
    return lambda slot: slot >= phase and (slot - phase) % (length + gap) < length


def assert_promise(code, length1, length2, phase1, phase2):
    slots = max(phase1, phase2) + 2 * (code.T + max(length1, length2))
    delays = carry(code, slots, bursts(length1, code.T, phase1), bursts(length2, code.T, phase2))
    assert sorted(delays) == list(range(slots))
    assert max(delays.values()) <= code.T


@pytest.mark.parametrize(
    "parameters",
    [
        *[(3, 4, 12), (4, 3, 12), (2, 2, 6), (2, 3, 7, "profile"), (3, 2, 7, "profile"), (2, 2, 5)],
        *[
            (2, 2, 5, "adaptive"),
            (2, 3, 6, "adaptive"),
            (3, 1, 5, "adaptive"),
            (1, 4, 5, "adaptive"),
        ],
    ],
    ids=str,
)
@pytest.mark.sweep
def test_every_pair_of_burst_lengths_and_phases(parameters):
    code = make_code(*parameters)
    for length1, length2 in itertools.product(range(1, code.b1 + 1), range(1, code.b2 + 1)):
        # The code is the same in every slot, so only the phases' difference matters.
        for shift in range(-code.T - length2, code.T + length1):
            assert_promise(code, length1, length2, max(0, -shift), max(0, shift))


@pytest.mark.parametrize("b1", range(1, 8))
@pytest.mark.sweep
def test_every_small_code_under_its_longest_bursts(b1):
    rng = random.Random(b1)
    for b2 in range(1, 8):
        for T in range(b1 + b2, 31):
            assert_promise(make_code(b1, b2, T), b1, b2, rng.randrange(T), rng.randrange(T))


@pytest.mark.parametrize(
    "triple",
    [
        *[(3, 4, 128), (40, 25, 128), (25, 40, 106), (64, 64, 128), (17, 17, 60), (31, 30, 128)],
        *[(16, 16, 40, "adaptive"), (30, 3, 40, "adaptive"), (3, 30, 40, "adaptive")],
    ],
    ids=str,
)
def test_large_codes(triple):
    assert_promise(make_code(*triple), triple[0], triple[1], 5, 31)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    triple=st.sampled_from([(3, 4, 12), (4, 3, 12), (5, 7, 27), (7, 5, 27), (3, 3, 10), (1, 1, 2)]),
    lost1=st.sets(st.integers(0, 60)),
    lost2=st.sets(st.integers(0, 60)),
)
def test_any_loss_gives_nothing_wrong_and_ends(triple, lost1, lost2):
    code = make_code(*triple)
    recovered = 61 + 2 * code.T
    delays = carry(code, recovered + 5, lost1.__contains__, lost2.__contains__)
    assert set(range(recovered, recovered + 5)) <= set(delays)


@pytest.mark.parametrize("triple", [(2, 3, 6), (4, 1, 6), (3, 4, 9)], ids=str)
def test_any_loss_gives_an_adaptive_code_nothing_wrong_and_ends(triple):
    code, dice = make_code(*triple, "adaptive"), random.Random(0)
    recovered = 40 + 3 * code.T
    for _ in range(15):
        lost = [set(dice.sample(range(40), dice.randrange(20))).__contains__ for _ in range(2)]
        assert set(range(recovered, recovered + 5)) <= set(carry(code, recovered + 5, *lost))


@pytest.mark.parametrize("construction", [None, "adaptive"])
def test_one_slot_past_the_promise_loses_a_message(construction):
    code = make_code(3, 4, 12, construction)
    assert len(carry(code, 40, bursts(4, 99, 10), bursts(0, 1, 0))) < 40
    assert len(carry(code, 40, bursts(0, 1, 0), bursts(5, 99, 10))) < 40


@pytest.mark.parametrize("parameters", [(3, 4, 12), (2, 2, 5, "adaptive")], ids=str)
def test_memory_does_not_grow_with_the_stream(parameters):
    code = make_code(*parameters)
    source, relay = SourceEncoder(code, 100), RelayCoder(code, 100)
    destination = DestinationDecoder(code, 100)

    def held_after(slots):
        for slot in range(slots):
            packet = source.encode(b"x" * 100 * code.k)
            packet = relay.forward(None if slot % 20 < 5 else packet)
            destination.decode(None if slot % 25 < 5 else packet)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert held_after(300) * 1.5 > held_after(1500)
    finally:
        tracemalloc.stop()


def test_a_wrong_size_is_refused_and_costs_no_slot():
    code = make_code(1, 1, 2)
    source = SourceEncoder(code, 4)
    with pytest.raises(ValueError, match="4 bytes, not 3"):
        source.encode(b"abc")
    assert source.encode(b"abcd").symbols == b"abcd" + bytes(4)


def test_lane_runs():
    assert list(lane_runs(0b1110011, 64)) == [(0, 2), (4, 7)]
    assert list(lane_runs(~0b101, 6)) == [(1, 2), (3, 6)]
