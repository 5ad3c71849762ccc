"""A command line that does not parse gets the one that was meant."""

import pytest
from burstline.cli.main import main

ENDS = "--listen 127.0.0.1:1 --forward 127.0.0.1:2"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (f"source {ENDS} --deadline 200", f"source {ENDS} --deadline-ms 200"),
        (f"source --deadline=200ms {ENDS} --json", f"source --deadline-ms 200 {ENDS} --json"),
        (f"relay --key my.key {ENDS}", f"relay --key-file my.key {ENDS}"),
        (f"source {ENDS} --advice a:1", f"source {ENDS} --advise a:1"),
        ("plan ping.log --deadline-ms 90", "plan --trace ping.log --deadline-ms 90"),
        (f"source {ENDS} --latency 120", f"source {ENDS} --deadline-ms 120"),
        ("keygen my.key", "keygen --output my.key"),
        ("code 3,4,12 --scatter 2", "code 3 4 12 --scatter 2"),
        (
            "source --listen a:1 --forward b:2,[::1]:3,metered",
            "source --listen a:1 --forward b:2 --forward '[::1]:3,metered'",
        ),
        (
            "destination --listen a:1 --forward b:2-3,c:4",
            "destination --listen a:1 --forward b:2-3 --forward c:4",
        ),
    ],
)
def test_it_is_printed_ready_to_paste(given, meant, capsys):
    assert main(given.split()) == 2
    error = capsys.readouterr().err
    assert error.endswith(f"; did you mean: burstline {meant}\n") and error.count("\n") == 1


@pytest.mark.parametrize("form", ["--key {}", "--key={}"])
def test_a_key_is_never_shown(form, capsys):
    key = "Ab+/" * 10 + "xyz="
    assert main(f"source {ENDS} {form.format(key)}".split()) == 2
    error = capsys.readouterr().err
    assert "BURSTLINE_KEY" in error and key[:8] not in error


@pytest.mark.parametrize("node", ["relay", "destination"])
def test_the_terms_belong_to_the_source(node, capsys):
    assert main(f"{node} {ENDS} --deadline-ms 100".split()) == 2
    assert "give --deadline-ms to the source alone" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "unit"), [("--rate 3mbit", "datagrams a second"), ("--max-overhead 20%", "0.2 for")]
)
def test_a_number_that_is_easily_misread_is_given_its_unit(given, unit, capsys):
    assert main(f"source {ENDS} {given}".split()) == 2
    assert unit in capsys.readouterr().err


def test_nothing_is_guessed_where_several_could_be_meant(capsys):
    assert main(f"source {ENDS} --max 5".split()) == 2
    assert "did you mean" not in capsys.readouterr().err


def test_the_eager_demo_is_the_default_tunnel_unless_a_promise_is_given(capsys):
    assert main(["demo", "--check", "--mode=eager"]) == 0
    assert "tuning itself\ndeadline 200 ms, of which 197 ms for repair" in capsys.readouterr().err
    assert main(["demo", "--check", "--mode=eager", "--code=3,4,12"]) == 0
    assert "outages of 30 and 40 ms" in capsys.readouterr().err


def test_two_addresses_where_only_one_can_be(capsys):
    assert main(["relay", "--listen", "a:1,b:2"]) == 2
    assert "give one address, such as a:1, not 'a:1,b:2'" in capsys.readouterr().err
