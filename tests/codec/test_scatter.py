"""Codes for a burst or scattered losses, against the paper's equation 1."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest
from burstline import UsageError
from burstline.channel.proxy.loss import BurstsOrScatter
from burstline.codec import DestinationDecoder, RelayCoder, SourceEncoder, make_code, verify
from burstline.codec.paper import singhvi_holds
from burstline.codec.scatter import proof


def triples(scatter):
    bursts = range(scatter, 8)
    return [(b1, b2, T) for b1, b2 in product(bursts, bursts) for T in range(b1 + b2, 31)]


def is_allowed(lost, burst, T, scatter):
    windows = ([slot for slot in lost if start <= slot <= start + T] for start in lost)
    return all(len(w) <= scatter or w[-1] - w[0] + 1 == len(w) <= burst for w in windows)


def densest_at_random(burst, T, scatter, slots, dice):
    lost = []
    for slot in range(slots):
        eagerness = 0.9 if lost[-1:] == [slot - 1] else 0.4
        recent = [each for each in lost if each >= slot - T]
        if dice.random() < eagerness and is_allowed([*recent, slot], burst, T, scatter):
            lost.append(slot)
    return set(lost)


def best_with_codewords_of(length, b1, b2, T, scatter):
    """The construction in general: any number of parities, and several symbols in a slot."""

    def delays(burst, parities, k):
        in_a_slot = parities // scatter
        in_a_burst = min(parities, burst * in_a_slot)
        places = (divmod(place, in_a_burst) for place in range(parities, parities + k))
        return [turn * burst + step // in_a_slot for turn, step in places]

    best = Fraction(0)
    for r1, r2 in product(range(scatter, length), repeat=2):
        r = max(r1, r2)
        k = int(best * r / (1 - best)) + 1
        while k + r <= length and all(
            first + second <= T
            for first, second in zip(delays(b1, r1, k), delays(b2, r2, k)[::-1], strict=True)
        ):
            best, k = Fraction(k, k + r), k + 1
    return best


@pytest.mark.parametrize(("scatter", "by_singhvi", "in_all"), [(2, 171, 195), (3, 100, 133)])
def test_it_reaches_equation_1_wherever_singhvi_says_it_can(scatter, by_singhvi, in_all):
    codes = {triple: make_code(*triple, scatter=scatter) for triple in triples(scatter)}
    reached = {triple for triple, code in codes.items() if code.rate == code.bound}
    promised = {triple for triple in codes if singhvi_holds(*triple, scatter)}
    assert promised <= reached and (len(promised), len(reached)) == (by_singhvi, in_all)
    assert all(code.rate <= code.bound for code in codes.values())
    assert make_code(3, 4, 12, scatter=2).rate == Fraction(2, 3)
    assert make_code(2, 2, 127, scatter=2).rate == Fraction(124, 126)


@pytest.mark.parametrize("scatter", [2, 3, 4])
def test_no_longer_codeword_does_better(scatter):
    for triple in random.Random(scatter).sample(triples(scatter), 12):
        assert make_code(*triple, scatter=scatter).rate == best_with_codewords_of(
            64, *triple, scatter
        )


@pytest.mark.parametrize("T", range(6, 31))
@pytest.mark.sweep
def test_every_code_is_proved(T):
    for b1, b2, scatter in product(range(1, 8), range(1, 8), (1, 2, 3)):
        if max(b1, scatter) + max(b2, scatter) <= T:
            assert verify(make_code(b1, b2, T, "scatter", scatter)) is None


@pytest.mark.parametrize("most_patterns", [proof.MOST_PATTERNS, 0], ids=["tried", "counted"])
def test_the_proof_finds_each_kind_of_fault(most_patterns, monkeypatch):
    monkeypatch.setattr(proof, "MOST_PATTERNS", most_patterns)
    code = make_code(3, 4, 12, scatter=2)
    assert verify(code) is None and verify(make_code(8, 8, 128, scatter=8)) is None
    for changes, part in [
        ({"b1": 4}, "hop1"),
        ({"b2": 5}, "hop2"),
        ({"T": 11}, "hop2"),
        ({"factors": ((1,) * 4,) * 2}, "hop1"),
        ({"hop2": code.hop2[::-1]}, "shape"),
    ]:
        assert verify(replace(code, **changes)).part == part


@pytest.mark.parametrize("seed", range(12))
def test_real_bytes_are_whole_in_time_under_any_allowed_loss(seed):
    dice = random.Random(seed)
    scatter, b1, b2 = dice.randint(2, 4), dice.randint(1, 7), dice.randint(1, 7)
    T = max(b1, scatter) + max(b2, scatter) + dice.randint(0, 12)
    code = make_code(b1, b2, T, scatter=scatter)
    source, relay, destination = (
        stage(code, 5) for stage in (SourceEncoder, RelayCoder, DestinationDecoder)
    )
    first, second = (densest_at_random(b, T, scatter, 300, dice) for b in (b1, b2))
    messages, came = [dice.randbytes(5 * code.k) for _ in range(300)], {}
    for slot, message in enumerate(messages):
        packet = source.encode(message)
        packet = relay.forward(None if slot in first else packet)
        came |= destination.decode(None if slot in second else packet)
        assert slot < T or came[slot - T] == messages[slot - T]
    assert min(len(first), len(second)) > 10


def test_the_proxys_worst_case_is_allowed_and_has_both_kinds():
    pattern = BurstsOrScatter(4, 12, 2, random.Random(0))
    lost = [slot for slot in range(1000) if pattern.covers(slot)]
    assert is_allowed(lost, 4, 12, 2)
    assert not is_allowed(lost, 4, 12, 1) and not is_allowed(lost, 3, 12, 2)


@pytest.mark.parametrize(
    ("given", "mend"),
    [
        ((1, 1, 5, None, 3), "smallest T that works is 6"),
        ((3, 4, 12, "mixed", 2), "use scatter"),
        ((3, 4, 12, None, 9), "from 1 to 8"),
    ],
)
def test_a_mistake_says_how_to_mend_it(given, mend):
    with pytest.raises(UsageError, match=mend):
        make_code(*given)
