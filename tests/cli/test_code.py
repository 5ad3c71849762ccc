"""`burstline code` and `burstline coverage`."""

import json

import pytest
from burstline.cli.main import main


@pytest.fixture
def burstline(capsys):
    def run(*words, status=0):
        assert main([str(word) for word in words]) == status
        out, err = capsys.readouterr()
        assert not (out if status else err)
        return err if status else out

    return run


def test_json_holds_the_lists_that_the_nodes_run(burstline):
    code = json.loads(burstline("code", 3, 4, 12, "--json"))
    assert (code["k"], code["construction"]) == (9, "extended")
    assert code["rate"] == code["bound"] == "9/13"
    assert code["hop1"][1] == [[3, 6], [4, 4], [7, 1]]
    assert code["relay"][6] == [[3, 6], [4, 4]]
    assert code["hop2"][0] == [[4, 0], [5, 1], [9, 5]]
    assert code["hop1_delays"] == [7, 7, 7, 7, 6, 3, 3, 3, 3]
    assert code["hop2_delays"] == [4, 5, 5, 5, 5, 9, 9, 9, 9]


def test_the_text_reads_like_the_paper(burstline):
    text = burstline("code", 3, 4, 12)
    assert "9/13 = 0.6923, at the bound" in text
    assert "(7,7,7,7,6,3,3,3,3)" in text
    assert "p2[t] = s7[t-3] + s5[t-4] + s2[t-7]" in text
    assert "r7[t] = s7[t-3] + s5[t-4]" in text
    assert "p'1[t] = r1[t-4] + r2[t-5] + r6[t-9]" in text


def test_a_long_profile_is_shown_as_runs(burstline):
    assert "20 for 1 row, 21 for 20 rows, 41 for 20 rows\n" in burstline("code", 10, 20, 51)


def test_a_mixed_code_says_how_far_it_is_from_the_bound(burstline):
    text = burstline("code", 2, 2, 5)
    assert "mixed" in text
    assert "4/7 = 0.5714, 4.76% below the bound" in text


@pytest.mark.parametrize(("T", "argued"), [(6, False), (7, True), (8, True), (10, False)])
def test_the_papers_argument_is_mentioned_only_where_it_applies(burstline, T, argued):
    assert ("paper argues" in burstline("code", 3, 3, T)) == argued
    assert json.loads(burstline("code", 3, 3, T, "--json"))["bound_argued_unreachable"] == argued


def test_a_construction_can_be_named(burstline):
    code = json.loads(burstline("code", 3, 4, 16, "--construction", "profile", "--json"))
    assert code["construction"] == "profile"


def test_adaptive_is_mentioned_wherever_mixed_falls_short(burstline):
    assert "--construction adaptive reaches the bound, with" in burstline("code", 2, 2, 5)
    assert "only up to T = 40" in burstline("code", 20, 20, 50)
    assert "adaptive" not in burstline("code", 3, 4, 12)


def test_an_adaptive_code_is_listed_by_its_diagonal(burstline):
    code = json.loads(burstline("code", 2, 2, 5, "--construction", "adaptive", "--json"))
    assert (code["k"], code["n"], code["rate"], code["bound"]) == (3, 5, "3/5", "3/5")
    assert code["diagonal"]["hop1"] == [[0, [0]], [1, [1]], [2, [2]], [3, [0, 2]], [4, [1, 2]]]
    assert len(code["diagonal"]["hop2"]) == 4
    assert code["diagonal"]["hop2"][0][:3] == [[2, [2]], [3, [0, 2]], [4, [1, 2]]]


def test_an_adaptive_code_is_shown_within_a_line_at_any_size(burstline):
    small, large = (
        burstline("code", *triple, "--construction", "adaptive").splitlines()
        for triple in ((2, 2, 5), (3, 9, 30))
    )
    assert small[-1].split() == ["a", "=", "3", "s0", "s1", "s2", "s0+s2", "s1+s2"]
    assert "a = 0, where it differs:" in large
    assert max(map(len, small + large)) <= 100


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("code 3 4 6 --json", "smallest T that works is 7"),
        ("code 3 4 x", "--help"),
        ("code 3 4 9 --construction extended", "use mixed"),
        ("code 3 3 41 --construction adaptive", "up to T = 40, not 41; use mixed"),
        ("coverage --max-t 129", "from 2 to 128"),
    ],
)
def test_a_mistake_gets_one_line(burstline, words, advice):
    (line,) = burstline(*words.split(), status=2).splitlines()
    assert advice in line


def test_coverage_reproduces_the_papers_comparison(burstline):
    rows = {row["T"]: row for row in json.loads(burstline("coverage", "--json"))["rows"]}
    assert [T for T, row in rows.items() if row["extended"] == 25] == [60]
    assert (rows[60]["singhvi"], rows[60]["profile"]) == (5, 20)
    assert (rows[5]["pairs"], rows[5]["either"]) == (10, 9)
    assert [rows[T]["adaptive"] for T in (5, 40, 41)] == [10, 25, 0]
    assert rows[5]["worst_share_of_bound"] == pytest.approx((4 / 7) / (3 / 5))


def test_coverage_prints_a_table_and_draws_without_overwriting(burstline, tmp_path):
    pytest.importorskip("matplotlib")
    plot = tmp_path / "coverage.png"
    words = ("coverage", "--max-t", 5, "--plot", plot)
    last_line = burstline(*words).splitlines()[-1]
    assert last_line.split() == ["5", "10", "7", "4", "7", "9", "10", "99.52%", "95.24%"]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "--force" in burstline(*words, status=2)
