"""The verifier rejects broken codes, and agrees with brute force over whole streams."""

import random
from dataclasses import replace

import pytest
from burstline.codec import make_code, verify

TRIPLES = [(3, 4, 12), (4, 3, 12), (2, 3, 7), (2, 2, 5), (3, 4, 9)]


def with_symbol(code, part, index, symbol):
    symbols = list(getattr(code, part))
    symbols[index] = tuple(symbol)
    return replace(code, **{part: tuple(symbols)})


@pytest.mark.parametrize("triple", TRIPLES)
@pytest.mark.parametrize("part", ["hop1", "hop2"])
def test_every_term_of_every_parity_is_needed(triple, part):
    code = make_code(*triple)
    for index, parity in enumerate(getattr(code, part)):
        for term in parity:
            violation = verify(with_symbol(code, part, index, set(parity) - {term}))
            assert violation and violation.part == part, (index, term)


@pytest.mark.parametrize("triple", TRIPLES)
def test_a_code_cannot_claim_more_than_it_does(triple):
    code = make_code(*triple)
    assert verify(replace(code, b1=code.b1 + 1)).part == "hop1"
    assert verify(replace(code, b2=code.b2 + 1)).part == "hop2"
    assert verify(replace(code, T=code.T - 1)).part == "hop2"
    assert verify(replace(code, hop2_delays=tuple(d - 1 for d in code.hop2_delays))).part == "hop2"


def test_a_code_may_claim_less_than_it_does():
    assert verify(replace(make_code(3, 4, 12), b1=2, b2=1, T=20)) is None


@pytest.mark.parametrize(
    ("triple", "message"),
    [
        ((3, 4, 12), "hop1: with slots 0 to 2 lost, the relay cannot form row 6 in slot 4"),
        (
            (4, 3, 12),
            "hop2: with slots 0 to 2 lost, the destination lacks row 6 of S[-8] in slot 4",
        ),
    ],
)
def test_the_examples_fail_without_the_extended_delay_profile(triple, message):
    code = make_code(*triple)
    assert str(verify(replace(code, relay=tuple(row[:1] for row in code.relay)))) == message


def test_a_row_that_needs_what_the_relay_sends_later_is_late_on_a_clean_link():
    code = replace(make_code(3, 4, 12), hop2_delays=(4, 5, 5, 5, 5, 9, 1, 9, 9))
    assert "row 6 is due before" in verify(code).reason


@pytest.mark.parametrize(
    ("part", "index", "symbol"),
    [
        ("hop1", 0, [(-1, 0)]),
        ("hop2", 0, [(4, 9)]),
        ("relay", 0, []),
        ("relay", 0, [(6, 0)]),
        ("relay", 8, [(3, 8), (4, 6)]),
    ],
)
def test_a_misshapen_symbol_is_named(part, index, symbol):
    violation = verify(with_symbol(make_code(3, 4, 12), part, index, symbol))
    assert violation.part == "shape"
    assert f"{part}[{index}]" in violation.reason


@pytest.mark.parametrize("change", [{"hop2_delays": (4,)}, {"b1": 0}, {"relay": ()}])
def test_a_misshapen_code_is_rejected(change):
    assert verify(replace(make_code(3, 4, 12), **change)).part == "shape"


def survives_whole_streams(code):
    """Three bursts as close as allowed, at every length. Every symbol of S is an unknown."""
    slots = 4 * (code.T + max(code.b1, code.b2))

    def source(slot, row):
        return 1 << (slot * code.k + row) if slot >= 0 else 0

    def xor(symbol, slot, message):
        bits = 0
        for lag, row in symbol:
            bits ^= message(slot - lag, row)
        return bits

    def relayed(slot, row):
        return xor(code.relay[row], slot, source)

    def delivered(slot, row):
        return source(slot - code.hop1_delays[row] - code.hop2_delays[row], row)

    def hop_survives(length, message, parities, wanted):
        basis = {}

        def remainder(bits):
            while bits & -bits in basis:
                bits ^= basis[bits & -bits]
            return bits

        for slot in range(slots):
            if slot < code.T or (slot - code.T) % (length + code.T) >= length:
                packet = [message(slot, row) for row in range(code.k)]
                for bits in packet + [xor(parity, slot, message) for parity in parities]:
                    if bits := remainder(bits):
                        basis[bits & -bits] = bits
            if any(remainder(wanted(slot, row)) for row in range(code.k)):
                return False
        return True

    return all(
        hop_survives(length, source, code.hop1, relayed) for length in range(code.b1 + 1)
    ) and all(hop_survives(length, relayed, code.hop2, delivered) for length in range(code.b2 + 1))


def mutate(code, rng):
    """Toggle one term of a parity, or one of a relay row's further terms."""
    part = rng.choice(["hop1", "relay", "hop2"])
    index = rng.randrange(len(getattr(code, part)))
    symbol = getattr(code, part)[index]
    kept = 1 if part == "relay" else 0
    term = (rng.randrange(2 * code.T), rng.randrange(code.k))
    return with_symbol(code, part, index, (*symbol[:kept], *sorted({*symbol[kept:]} ^ {term})))


@pytest.mark.parametrize("triple", TRIPLES)
@pytest.mark.sweep
def test_the_verifier_agrees_with_brute_force_on_mutants(triple):
    rng = random.Random(str(triple))
    verdicts = []
    while len(verdicts) < 100:
        mutant = mutate(make_code(*triple), rng)
        violation = verify(mutant)
        if violation is None or violation.part != "shape":
            verdicts.append(violation is None)
            assert survives_whole_streams(mutant) == verdicts[-1], (mutant, violation)
    assert 10 < sum(verdicts) < 90, "both verdicts should be well tested"
