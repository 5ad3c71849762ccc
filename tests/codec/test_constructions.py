"""The paper's constructions against its own examples, and the choice among constructions."""

import hashlib
import re
from fractions import Fraction

import pytest
from burstline import UsageError
from burstline.codec import make_code, verify
from burstline.codec.constructions import CONSTRUCTIONS, paper_construction
from burstline.codec.paper import extended_holds, profile_holds, singhvi_holds

SMALL_TRIPLES = [
    (b1, b2, T) for b1 in range(1, 8) for b2 in range(1, 8) for T in range(b1 + b2, 31)
]


def terms(text, slot=0):
    """The paper's `s7[0] + s5[-1]`, as sent in `slot`, in `(lag, row)` terms."""
    found = re.findall(r"[sr](\d+)\[(-?\d+)\]", text)
    return tuple((slot - int(time), int(row) - 1) for row, time in found)


def symbols(*texts, slot=0):
    return tuple(terms(text, slot) for text in texts)


def over_source(code, symbol):
    """A symbol over R, written over S."""
    result = set()
    for lag, row in symbol:
        result ^= {(lag + more, source_row) for more, source_row in code.relay[row]}
    return result


SR_DELAYS = (7, 7, 7, 7, 6, 3, 3, 3, 3)
RD_DELAYS = (4, 5, 5, 5, 5, 9, 9, 9, 9)
SR_PARITIES = symbols(
    "s6[-3] + s5[-6] + s1[-7]",
    "s7[-3] + s5[-4] + s2[-7]",
    "s8[-3] + s5[-5] + s3[-7]",
    "s9[-3] + s4[-7]",
)
RD_PARITIES = symbols(
    "r1[-4] + r2[-5] + r6[-9]",
    "r1[-1] + r3[-5] + r7[-9]",
    "r1[-2] + r4[-5] + r8[-9]",
    "r1[-3] + r5[-5] + r9[-9]",
)


def test_example_1():
    code = make_code(3, 4, 12)
    assert (code.construction, code.k, code.n, code.rate) == ("extended", 9, 13, Fraction(9, 13))
    assert (code.hop1_delays, code.hop2_delays) == (SR_DELAYS, RD_DELAYS)
    assert (code.hop1, code.hop2) == (SR_PARITIES, RD_PARITIES)
    assert code.relay == symbols(
        *("s1[-7]", "s2[-7]", "s3[-7]", "s4[-7]", "s5[-6]", "s6[-3]"),
        *("s7[-3] + s5[-4]", "s8[-3] + s5[-5]", "s9[-3]"),
    )


def test_example_2():
    code = make_code(4, 3, 12)
    assert (code.construction, code.k, code.n, code.rate) == ("extended", 9, 13, Fraction(9, 13))
    assert (code.hop1_delays, code.hop2_delays) == (RD_DELAYS, SR_DELAYS)
    assert (code.hop1, code.hop2) == (RD_PARITIES, SR_PARITIES)
    assert code.relay == symbols(
        *("s1[-4]", "s2[-5]", "s3[-5]", "s4[-5]", "s5[-5]", "s6[-9]"),
        *("s7[-9] + s5[-6]", "s8[-9] + s5[-7]", "s9[-9]"),
    )


SOURCE_TABLE = {
    3: ("s6[0]+s5[-3]+s1[-4]", "s7[0]+s5[-1]+s2[-4]", "s8[0]+s5[-2]+s3[-4]", "s9[0]+s4[-4]"),
    7: ("s6[4]+s5[1]+s1[0]", "s7[4]+s5[3]+s2[0]", "s8[4]+s5[2]+s3[0]", "s9[4]+s4[0]"),
}
RELAY_TABLE = {
    3: (
        *("s1[-4]", "s2[-4]", "s3[-4]", "s4[-4]", "s5[-3]", "s6[0]"),
        *("s7[0]+s5[-1]", "s8[0]+s5[-2]", "s9[0]"),
        "s1[-8]+s2[-9]+s6[-9]",
        "s1[-5]+s3[-9]+s7[-9]+s5[-10]",
        "s1[-6]+s4[-9]+s8[-9]+s5[-11]",
        "s1[-7]+s5[-8]+s9[-9]",
    ),
    12: (
        *("s1[5]", "s2[5]", "s3[5]", "s4[5]", "s5[6]", "s6[9]"),
        *("s7[9]+s5[8]", "s8[9]+s5[7]", "s9[9]"),
        "s1[1]+s2[0]+s6[0]",
        "s1[4]+s3[0]+s7[0]+s5[-1]",
        "s1[3]+s4[0]+s8[0]+s5[-2]",
        "s1[2]+s5[1]+s9[0]",
    ),
}


@pytest.mark.parametrize("slot", SOURCE_TABLE)
def test_the_papers_table_of_what_the_source_sends(slot):
    assert make_code(3, 4, 12).hop1 == symbols(*SOURCE_TABLE[slot], slot=slot)


@pytest.mark.parametrize("slot", RELAY_TABLE)
def test_the_papers_table_of_what_the_relay_sends(slot):
    code = make_code(3, 4, 12)
    sent = [*map(set, code.relay), *(over_source(code, parity) for parity in code.hop2)]
    assert sent == [set(symbol) for symbol in symbols(*RELAY_TABLE[slot], slot=slot)]


def test_how_many_triples_the_paper_covers():
    assert len(SMALL_TRIPLES) == 1127
    assert sum(extended_holds(*triple) for triple in SMALL_TRIPLES) == 766
    assert sum(profile_holds(*triple) for triple in SMALL_TRIPLES) == 782
    assert sum(paper_construction(*triple) is not None for triple in SMALL_TRIPLES) == 952
    assert all(extended_holds(*triple) for triple in SMALL_TRIPLES if singhvi_holds(*triple))


@pytest.mark.parametrize(
    ("name", "holds"), [("extended", extended_holds), ("profile", profile_holds)]
)
def test_a_paper_construction_keeps_its_promise_at_the_bound_wherever_it_holds(name, holds):
    large = [(1, 1, 128), (1, 126, 128), (64, 64, 128), (17, 23, 128), (23, 17, 112), (9, 20, 110)]
    for triple in SMALL_TRIPLES + large:
        if holds(*triple):
            code = make_code(*triple, name)
            assert (verify(code), code.rate) == (None, code.bound), triple


def test_every_small_triple_gets_a_code_that_keeps_its_promise():
    for triple in SMALL_TRIPLES:
        code = make_code(*triple)
        assert (code.b1, code.b2, code.T) == triple
        assert code.construction == (paper_construction(*triple) or "mixed")
        assert verify(code) is None, triple
        assert all(list(parity) == sorted(parity) for parity in code.hop1 + code.hop2), triple


# Nodes of different versions derive the code from its triple, so these must never change.


def test_the_order_of_constructions_is_pinned():
    assert CONSTRUCTIONS[:3] == ("extended", "profile", "mixed")


@pytest.mark.parametrize(
    ("triple", "construction", "k", "n"),
    [
        ((3, 4, 12), "extended", 9, 13),
        ((3, 4, 16), "extended", 13, 17),
        ((3, 4, 18), "profile", 15, 19),
        ((2, 2, 5), "mixed", 4, 7),
        ((3, 3, 10), "mixed", 11, 16),
        ((3, 4, 9), "mixed", 7, 12),
        ((5, 6, 20), "mixed", 17, 24),
        ((48, 48, 121), "mixed", 50, 87),
        ((2, 2, 127), "mixed", 62, 63),
    ],
)
def test_the_choice_is_pinned(triple, construction, k, n):
    code = make_code(*triple)
    assert (code.construction, code.k, code.n) == (construction, k, n)


def test_every_term_is_pinned():
    large = [
        (b1, b2, T)
        for T in (60, 97, 128)
        for b1 in range(2, T, 9)
        for b2 in range(2, T - b1 + 1, 9)
    ]
    digest = hashlib.sha256()
    for triple in SMALL_TRIPLES + large:
        code = make_code(*triple)
        digest.update(repr((code.hop1, code.relay, code.hop2, code.hop2_delays)).encode())
    assert digest.hexdigest()[:16] == "cf5171ace1c8f1d5"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((0, 4, 12), "at least 1"),
        ((3, -1, 12), "at least 1"),
        ((3, 4, 6), "smallest T that works is 7"),
        ((3, 4, 129), "at most 128"),
        ((100, 100, 50), "longer slots"),
        ((3, 4, 18, "extended"), "use profile"),
        ((3, 4, 12, "profile"), "use extended"),
        ((3, 4, 9, "profile"), "use mixed"),
        ((3, 4, 12, ""), "choose one of extended, profile, mixed"),
    ],
)
def test_a_refusal_says_how_to_mend_it(arguments, advice):
    with pytest.raises(UsageError, match=advice):
        make_code(*arguments)
