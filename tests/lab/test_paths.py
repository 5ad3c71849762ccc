"""Several paths on hop 1, through `simulate` and `demo`, and how they are reported."""

import json

import pytest
from burstline.cli.main import main
from burstline.cli.report import hop_report
from burstline.lab.watch import PathWatch
from processes import burstline

TWO = "--paths 2 --delay1-ms 20 --loss2 none --both-ways"


@pytest.fixture
def simulate(capsys):
    def run(options):
        assert main(f"simulate --json {options}".split()) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_each_path_is_cut_in_turn_and_only_the_unprotected_stream_notices(simulate):
    report = simulate(f"{TWO} --loss1 once:2000,1000 --loss1 once:2000,4000 --seconds 7")
    assert report["missed"] == 0
    assert report["unprotected_lost"] == pytest.approx(200, abs=1)
    for number, path in enumerate(report["hops"]["1"]["paths"], 1):
        assert (path["number"], path["state"]) == (number, "up")
        assert 0 < path["state_shares"]["down"] < 0.5
        assert path["share"] > 0.2


def test_narrow_paths_add_up_and_the_overhead_counts_both(simulate):
    report = simulate(f"{TWO} --loss1 none --capacity1 540kbit --seconds 6")
    hop = report["hops"]["1"]
    assert report["missed"] < 10 and report["unprotected_missed"] > 500
    assert [path["share"] for path in hop["paths"]] == pytest.approx([0.5, 0.5], abs=0.15)
    sent = sum(path["wire_bytes"] for path in hop["paths"])
    assert hop["overhead"] == pytest.approx(sent / 600_000 - 1, abs=0.05)
    assert hop["total_overhead"] > 0.07  # the headers of all datagrams, whichever way they went


def test_the_deadline_counts_from_the_fastest_path(simulate):
    delays = "--delay1-ms 60 --delay1-ms 10 --delay-ms 5"
    report = simulate(f"--paths 2 {delays} --loss1 none --loss2 none --deadline-ms 40 --seconds 2")
    slow, fast = report["hops"]["1"]["paths"]
    assert (report["path_ms"], report["missed"], report["unprotected_missed"]) == (15, 0, 200)
    assert (slow["round_trip_ms"], fast["round_trip_ms"]) == pytest.approx((120, 20), abs=5)


def test_a_metered_path_is_spared_and_the_table_says_so(capsys):
    assert main(f"simulate {TWO} --loss1 none --metered 1 --seconds 3".split()) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for start in (
        "path 1 metered, standby; share 0%, round trip 40 ms",
        "path 2 up; share 100%, round trip 4",
        "lost unprotected 0 (0.00%), on path 1 alone",
        "deadline 200 ms on top of the fastest path's 20 ms",
    ):
        assert any(line.startswith(start) for line in lines), (start, lines)


def test_one_path_is_no_bond(simulate):
    plain, one = (simulate(f"--seconds 2 {options}") for options in ("", "--paths 1"))
    assert plain | {"speed": 0} == one | {"speed": 0}
    assert "paths" not in one["hops"]["1"]


@pytest.mark.parametrize("command", ["simulate", "demo"])
@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("--loss1 none --loss1 none", "--loss1 is given twice; give it once, or add --paths"),
        ("--paths 3 --capacity1 1mbit --capacity1 2mbit", "or once for each path"),
        ("--paths 1 --delay1-ms 1 --delay1-ms 2", "--delay1-ms is given twice with --paths 1"),
        ("--paths 2 --extra-delay1 none --extra-delay1 soon", "not a varying delay"),
        ("--paths 2 --loss2 none --loss2 none", "--loss2 is given twice"),
        ("--paths 2 --loss1 none --loss1 slots:3,12", "counts slots"),
        ("--paths 9", "from 1 to 8"),
        ("--paths 2 --code 3,4,12", "fixed mode cannot bond"),
        ("--paths 2 --mode fixed", "fixed mode cannot bond"),
        ("--paths 2 --outage-ms 30,40 --deadline-ms 150", "--mode eager for a promise"),
        ("--metered 1", "add --paths 2"),
        ("--paths 2 --metered 3", "there is no path 3"),
        ("--paths 2 --metered 1 --metered 2", "leave one --metered out"),
    ],
)
def test_a_mistake_gets_one_line(command, options, hint, capsys):
    assert main([command, *options.split()]) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and hint in error


def test_the_demo_runs_a_proxy_for_each_path_and_its_shadow_takes_the_first():
    links = "--paths 3 --metered 3 --loss1 once:600000,0 --loss1 none --loss1 none --loss2 none"
    done = burstline(*f"demo --no-page --json --seconds 1 --deadline-ms 3000 {links}".split())
    report = json.loads(done.stdout)
    assert (report["mode"], report["lost"], report["unprotected_lost"]) == ("eager", 0, 500)
    dead, good, metered = report["hops"]["1"]["paths"]
    assert (dead["state"], metered["metered"]) == ("down", True)
    assert good["share"] > dead["share"] and report["total_overhead"] > 0


def source_status(*paths):
    usual = {"name": "", "metered": False, "state": "up", "queue_ms": None, "loss": 0}
    listed = [usual | {"number": n, **path} for n, path in enumerate(paths, 1)]
    return {"role": "source", "hops": {"1": {"paths": listed, "payload_bytes": 0}}}


def test_figures_are_means_over_time_and_bytes_outlive_a_restart():
    watch = PathWatch()
    for now, state, round_trip, first, second in [
        (0, "up", 99, 5000, 0),
        (3, "up", 10, 5100, 100),
        (4, "up", 50, 5200, 200),
        (8, "down", None, 100, 700),
    ]:
        one = {"state": state, "round_trip_ms": round_trip, "wire_bytes": first}
        watch.look([source_status(one, {"round_trip_ms": 1, "wire_bytes": second})], now)
    one, other = watch.report()["1"]
    assert (one["state"], one["state_shares"]) == ("down", {"up": 0.5, "down": 0.5})
    assert (one["round_trip_ms"], one["queue_ms"]) == (20, None)
    assert (one["share"], other["share"]) == (0.3, 0.7)


def test_two_statuses_give_the_shares_between_them():
    before, after = (
        source_status(*({"round_trip_ms": 5, "wire_bytes": count} for count in counts))
        for counts in ((900, 0), (1000, 300))
    )
    assert [path["share"] for path in hop_report([after], [before])["1"]["paths"]] == [0.25, 0.75]
