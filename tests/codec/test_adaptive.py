"""The adaptive construction: its rate, its tables, and the verifier of its promise."""

import random
from dataclasses import replace
from fractions import Fraction
from hashlib import sha256
from itertools import groupby, product

import pytest
from burstline import UsageError
from burstline.codec import AdaptiveCode, make_code, verify
from burstline.codec.adaptive.code import DiagonalSymbol
from burstline.codec.constructions import CONSTRUCTIONS, paper_construction

TRIPLES = [(b1, b2, T) for T in range(2, 41) for b1 in range(1, T) for b2 in range(1, T - b1 + 1)]
SMALL = [(b1, b2, T) for b1, b2, T in TRIPLES if max(b1, b2) <= 7 and T <= 30]
LEFT_BY_THE_PAPER = [triple for triple in SMALL if not paper_construction(*triple)]


def adaptive(*triple):
    return make_code(*triple, "adaptive")


def check(b1, b2, T):
    code, v = adaptive(b1, b2, T), min(b1, b2)
    assert (code.k, code.n) == (T - v, T - v + max(b1, b2))
    assert code.rate == code.bound == Fraction(code.k, code.n)
    assert verify(code) is None, (b1, b2, T)


def test_it_reaches_the_bound_wherever_the_paper_does_not():
    assert len(LEFT_BY_THE_PAPER) == 175
    for triple in LEFT_BY_THE_PAPER:
        check(*triple)
        assert make_code(*triple).construction == "mixed"


def test_it_reaches_the_bound_on_a_sample_of_the_rest():
    dice, corners = random.Random(0), [(1, 1, 2), (39, 1, 40), (1, 39, 40), (20, 20, 40)]
    for triple in [*corners, (16, 11, 30), *dice.sample(SMALL, 30), *dice.sample(TRIPLES, 10)]:
        check(*triple)


def test_a_longer_delay_is_refused():
    with pytest.raises(UsageError, match="up to T = 40, not 41; use mixed"):
        adaptive(3, 3, 41)


# Nodes of different versions derive the tables from the triple, so these must never change.


def test_its_number_is_pinned():
    assert CONSTRUCTIONS.index("adaptive") == 3


def test_the_smallest_example_is_pinned():
    code = adaptive(2, 2, 5)
    assert code.hop1 == tuple(enumerate([0b001, 0b010, 0b100, 0b101, 0b110]))
    assert [[vector for _, vector in table] for table in code.hop2] == [
        [0b100, 0b101, 0b110, 0b001, 0b011],
        [0b001, 0b101, 0b110, 0b111, 0b011],
        [0b001, 0b010, 0b110, 0b111, 0b100],
        [0b001, 0b010, 0b100, 0b101, 0b110],
    ]
    assert [time for time, _ in code.hop2[0]] == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("triples", "digest"),
    [
        ([(2, 3, 6), (3, 2, 6), (3, 3, 7), (3, 4, 9)], "f6d0fa02bcdf9410"),
        ([(7, 5, 27), (5, 7, 27), (1, 7, 9), (7, 1, 9)], "51c810567555e30c"),
        ([(16, 16, 40), (16, 11, 30), (8, 9, 33), (30, 3, 40)], "3fab030abe567c0a"),
    ],
)
def test_the_tables_are_pinned(triples, digest):
    codes = [adaptive(*triple) for triple in triples]
    tables = [list(map(tuple, table)) for code in codes for table in (code.hop1, *code.hop2)]
    assert sha256(repr(tables).encode()).hexdigest()[:16] == digest


def with_vector(code, a, place, vector):
    """`a` is None for hop 1."""
    table = list(code.hop1 if a is None else code.hop2[a])
    table[place] = DiagonalSymbol(table[place].time, vector)
    if a is None:
        return replace(code, hop1=tuple(table))
    return replace(code, hop2=(*code.hop2[:a], tuple(table), *code.hop2[a + 1 :]))


def promised_losses(length, burst, T):
    """Every set of times that the promise lets a hop erase, found by trying them all."""
    for erased in product([False, True], repeat=length):
        runs = [(lost, len(list(run))) for lost, run in groupby(erased)]
        bursts_fit = all(size <= burst for lost, size in runs if lost)
        if bursts_fit and all(size >= T for lost, size in runs[1:-1] if not lost):
            yield {time for time, lost in enumerate(erased) if lost}


def follows(vector, table, erased, now):
    sums = {0}
    for time, known in table:
        if time <= now and time not in erased:
            sums |= {each ^ known for each in sums}
    return vector in sums


def keeps_promise(code, losses1, losses2):
    """With no elimination, and no argument about which losses are the worst."""
    k, sent = code.k, {}
    for erased in losses1:
        for place, (time, vector) in enumerate(code.hop2[min([*erased, k])]):
            heard = frozenset(each for each in erased if each <= time - code.b1)
            if sent.setdefault((place, heard), vector) != vector:
                return False
            if not follows(vector, code.hop1, erased, time):
                return False
    return all(
        follows(1 << row, table, erased, code.T + row)
        for table, erased, row in product(code.hop2, losses2, range(k))
    )


@pytest.mark.parametrize("triple", [(2, 2, 5), (2, 3, 6), (3, 1, 5), (1, 4, 5)], ids=str)
def test_the_verifier_judges_every_flipped_term_as_brute_force_does(triple):
    code, faults = adaptive(*triple), set()
    losses = [list(promised_losses(code.memory + 1, burst, code.T)) for burst in triple[:2]]
    assert keeps_promise(code, *losses)
    for a, place, row in product([None, *range(code.k + 1)], range(code.n), range(code.k)):
        time, vector = (code.hop1 if a is None else code.hop2[a])[place]
        broken = with_vector(code, a, place, vector ^ 1 << row)
        violation = verify(broken)
        if vector == 1 << row or row > time or (a is None and place < code.k):
            assert violation.part == "shape"
        else:
            assert (violation is None) == keeps_promise(broken, *losses), (a, place, row)
            faults.add(violation and violation.part)
    assert faults >= {"hop1", "hop2"}


def test_a_relay_may_not_use_what_it_does_not_know_yet():
    code = adaptive(2, 2, 5)
    violation = verify(replace(code, hop2=(*code.hop2[:2], code.hop2[1], code.hop2[3])))
    assert str(violation) == "hop1: at time 3, the relay cannot know yet that a = 2"


def test_a_relay_may_not_use_what_it_does_not_have():
    code = adaptive(2, 2, 5)
    violation = verify(replace(code, hop2=(code.hop2[3],) * 4))
    assert str(violation) == "hop1: with times 0 to 1 lost, the relay cannot form its symbol at 2"


def test_a_table_that_fails_only_under_two_bursts_is_caught():
    """A repetition code. After a burst at time 0 it counts on s5, which a second burst may take."""

    def table(first_copy, extra):
        copies = [(row + first_copy + late, 1 << row) for late in (0, 1) for row in range(6)]
        return tuple(DiagonalSymbol(*symbol) for symbol in [*copies, (5, extra)])

    sound = AdaptiveCode(1, 1, 4, table(0, 1), (table(2, 1),) * 7)
    hasty = with_vector(sound, 0, -1, 1 << 5)
    lone_bursts = [{time} for time in range(9)]
    assert verify(sound) is None and keeps_promise(hasty, lone_bursts, lone_bursts)
    assert "with times 0 to 0 and 5 to 5 lost, the relay cannot form" in str(verify(hasty))


@pytest.mark.parametrize("triple", [(2, 2, 5), (2, 3, 6), (4, 3, 9)], ids=str)
def test_a_code_cannot_claim_more_than_it_does(triple):
    code = adaptive(*triple)
    assert verify(replace(code, b1=code.b1 + 1)).part == "hop1"
    assert verify(replace(code, b2=code.b2 + 1)).part == "hop2"
    assert verify(replace(code, T=code.T - 1)).part == "hop2"
    assert verify(replace(code, hop2=(code.hop2[0][1:], *code.hop2[1:]))).part == "shape"
