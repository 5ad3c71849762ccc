"""The mixed construction: its rates, its size, and that peeling decodes it on time."""

import csv
import random
from fractions import Fraction
from itertools import combinations_with_replacement
from pathlib import Path

import pytest
from burstline.codec import make_code, verify
from burstline.codec.constructions import paper_construction
from burstline.codec.layout import Layout, fit_layout

GAP_RATES = Path(__file__).parents[3] / "shared" / "gap-rates.csv"


def uncovered(max_burst, max_t):
    bursts = range(1, max_burst + 1)
    triples = ((b1, b2, T) for b1 in bursts for b2 in bursts for T in range(b1 + b2, max_t + 1))
    return [triple for triple in triples if not paper_construction(*triple)]


def peels_on_time(burst, parities, delays):
    """Whether solving only equations with one unknown repairs every row within its delay."""
    lost = {(slot, row) for slot in range(burst) for row in range(len(delays))}
    equations = []
    for now in range(burst, burst + max(delays)):
        equations += [{(now - lag, row) for lag, row in parity} for parity in parities]
        while True:
            equations = [unknowns for terms in equations if (unknowns := terms & lost)]
            solved = [unknowns for unknowns in equations if len(unknowns) == 1]
            if not solved:
                break
            lost.difference_update(*solved)
        if any((now - delay, row) in lost for row, delay in enumerate(delays)):
            return False
    return True


def check(code):
    assert verify(code) is None
    assert code.bound * Fraction(95, 100) <= code.rate <= code.bound
    assert peels_on_time(code.b1, code.hop1, code.hop1_delays)
    assert peels_on_time(code.b2, code.hop2, code.hop2_delays)
    assert all(len(row) == 1 for row in code.relay)


def test_the_peeling_check_notices_a_late_row():
    assert peels_on_time(2, [[(2, 0), (4, 1)]], [2, 4])
    assert not peels_on_time(2, [[(2, 0), (4, 1)]], [2, 3])
    assert not peels_on_time(2, [[(2, 0), (3, 1)]], [2, 4])


def test_every_small_layout_peels_on_time():
    for burst in range(1, 8):
        for parities in range(1, 6):
            for windows in combinations_with_replacement(range(burst), parities):
                fast = sum(windows) // burst
                hop = Layout(burst, fast + 2 * parities, fast, windows).build()
                assert peels_on_time(burst, hop.parities, hop.delays), (burst, windows)


def test_a_fit_finds_the_papers_rd_profile_and_nothing_faster():
    assert fit_layout(4, 4, [4, 5, 5, 5, 5, 9, 9, 9, 9]) == Layout(4, 9, 1, (1, 1, 1, 1))
    assert fit_layout(4, 4, [4, 4, 5, 5, 5, 9, 9, 9, 9]) is None
    assert fit_layout(4, 3, [4, 5, 5, 5, 5, 9, 9, 9, 9]) is None


def test_every_small_triple_that_the_paper_leaves_out():
    triples = uncovered(7, 30)
    assert len(triples) == 175
    for triple in triples:
        code = make_code(*triple)
        check(code)
        assert code.k <= 48


def test_a_sample_of_all_triples_that_the_paper_leaves_out():
    for triple in random.Random(1).sample(uncovered(127, 128), 120):
        check(make_code(*triple))


def test_equal_bursts_where_the_bound_is_furthest():
    for burst in range(30, 52):
        for spare in (burst * 9 // 20, burst // 2 + 1):
            code = make_code(burst, burst, 2 * burst + spare)
            check(code)
            assert code.k <= 102 and code.n <= 178


@pytest.mark.parametrize("triple", [(1, 1, 2), (1, 1, 128), (3, 4, 12), (127, 1, 128), (5, 2, 40)])
def test_it_can_be_asked_for_where_the_paper_has_a_code(triple):
    code = make_code(*triple, "mixed")
    assert code.construction == "mixed"
    check(code)


def test_equal_rates_get_the_fewest_symbols():
    for scale in (1, 2, 7, 25):
        code = make_code(2 * scale, 2 * scale, 5 * scale)
        assert (code.k, code.n) == (4, 7)


@pytest.mark.skipif(
    not GAP_RATES.exists(), reason="the reference rates are not beside the checkout"
)
def test_rates_match_or_beat_the_best_mix_of_whole_rd_codes():
    with GAP_RATES.open() as file:
        rows = [{name: int(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 175
    for row in rows:
        assert make_code(row["b1"], row["b2"], row["T"]).rate >= Fraction(row["k"], row["n"]), row
