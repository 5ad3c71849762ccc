"""`plan` and `simulate`."""

import json
import random
import shlex
from functools import cache

import numpy as np
import pytest
from burstline.channel.proxy.loss import TimedReplay
from burstline.cli.main import main
from burstline.cli.options.terms import terms_from_flags
from burstline.cli.planning.goal import Goal
from burstline.cli.report import hop_report, print_report
from burstline.lab.excerpt import Recording
from burstline.lab.flows import steady
from burstline.lab.simulation import Scenario, lossy_hops, simulate
from burstline.lab.trials import Trial, run_trial
from burstline.nodes.fixed.planner import Traffic


@pytest.fixture
def run(capsys):
    def run_command(command, as_json=True):
        assert main(shlex.split(command) + ["--json"] * as_json) == 0
        out = capsys.readouterr().out
        return json.loads(out) if as_json else out

    return run_command


def bursty(bursts, longest, seed=0):
    dice = random.Random(seed)
    runs = [[0] * dice.randint(20, 150) + [1] * dice.randint(1, longest) for _ in range(bursts)]
    return np.array([flag for run in runs for flag in run] + [0] * 50, bool)


def saved(tmp_path, lost):
    (tmp_path / "link.txt").write_text("\n".join(str(int(flag)) for flag in lost))
    return tmp_path / "link.txt"


def test_a_plan_shows_both_modes_and_its_commands_mean_what_it_measured(run):
    plan = run("plan --outage-ms 45,20 --deadline-ms 170 --rate 200 --size 900")
    for mode in plan["modes"].values():
        assert mode["overhead_at_longer_deadline"] < mode["overhead_at_shorter_deadline"]
        assert sum(mode["budget_ms"].values()) == pytest.approx(mode["deadline_ms"])
        outages = "--loss1 ms:45,170 --loss2 ms:20,170 --rate 200 --size 900 --seconds 5"
        result = run(f"simulate {mode['flags']} {outages}")
        assert result["missed"] == 0 < result["unprotected_lost"]
        assert result["hops"]["1"]["overhead"] == pytest.approx(mode["overhead"], abs=0.06)
    assert plan["commands"][0].endswith(plan["modes"][plan["suits"]]["flags"])


def test_a_deadline_alone_is_planned_as_the_mode_that_tunes_itself(run):
    plan = run("plan --deadline-ms 120 --rate 100")
    assert plan["commands"][0].endswith("9001 --deadline-ms 120")
    assert plan["modes"].keys() == {plan["suits"]} == {"eager"}
    clean = run("simulate --deadline-ms 120 --loss1 none --loss2 none --seconds 3")
    assert plan["overhead"] == pytest.approx(clean["total_overhead"], abs=0.005)
    assert clean["overhead"] + 0.01 < plan["overhead"] < plan["overhead_under_outages"]
    text = run("plan --rate 20", False)
    assert "9001 --deadline-ms 200\n" in text and "fixed" not in text


def test_scatter_codes_are_offered_only_where_the_loss_is_scattered(run, tmp_path):
    def offered(lost):
        options = "--interval-ms 10 --deadline-ms 150 --mode fixed --rate 50"
        return run(f"plan --trace {saved(tmp_path, lost)} {options}", False)

    apart = np.tile(np.arange(60) < 3, 20)
    assert "--scatter" in offered(np.random.default_rng(0).random(1200) < 0.04)
    assert "--scatter" not in offered(apart)


def test_commands_for_other_machines_take_a_key(run):
    text = run(
        "plan --code 3,4,12 --rate 50 --relay relay.example:7000 --destination [2001:db8::1]:7001",
        False,
    )
    assert "relay --listen 0.0.0.0:7000 --forward [2001:db8::1]:7001 --key-file" in text
    assert "destination --listen [::]:7001" in text
    assert "--deadline-ms 141 alone tunes itself" in text


@pytest.mark.parametrize(
    ("options", "commands"),
    [
        (
            "--no-relay --destination d:7 --outage-ms 30",
            [
                "source --listen 127.0.0.1:9000 --forward d:7 KEY --mode eager --outage-ms 30 END",
                "destination --listen 0.0.0.0:7 --forward 127.0.0.1:9003 KEY",
            ],
        ),
        (
            "--relay a:5 --relay b:6 --outage-ms 1,2,3",
            [
                "source --listen 127.0.0.1:9000 --forward a:5 KEY --mode eager --outage-ms 1,2,3 "
                "END",
                "relay --listen 0.0.0.0:5 --forward b:6 KEY",
                "relay --listen 0.0.0.0:6 --forward 127.0.0.1:9002 KEY",
                "destination --listen 127.0.0.1:9002 --forward 127.0.0.1:9003 KEY",
            ],
        ),
        (
            "--relay r:5 --destination-calls --name 'a b' --ports 2",
            [
                "source --listen 127.0.0.1:9100-9101 --forward r:5 --name 'a b' KEY END",
                "relay --listen 0.0.0.0:5 KEY",
                "destination --call r:5 --name 'a b' --forward 127.0.0.1:9200-9201 KEY",
            ],
        ),
    ],
    ids=["no relay", "chain", "calling"],
)
def test_it_writes_the_commands_of_each_shape(run, options, commands):
    key, end = "--key-file burstline.key", "--deadline-ms 200"
    expected = [f"burstline {each}".replace("KEY", key).replace("END", end) for each in commands]
    assert run(f"plan --rate 20 {options}")["commands"] == expected
    assert run(f"plan --rate 20 {options}", False).endswith("\n  ".join(expected) + "\n")


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ("--mode eager --outage-ms 30", "--no-relay"),
        ("--mode eager --outage-ms 30,30,30", "--relay 2 times"),
        ("--no-relay --outage-ms 30,30", "one --relay"),
        ("--no-relay --code 3,4,12", "for two hops"),
        ("--relay a:1 --relay b:1 --mode fixed --outage-ms 9,9,9", "for two hops"),
        ("--relay a:1 --relay b:1 --outage-ms 90,90,90", "the smallest --deadline-ms"),
        ("--relay a:1 --relay b:1 --scatter 2 --deadline-ms 10", "the smallest --deadline-ms"),
        ("--no-relay --trace a --trace b", "one --trace"),
        ("--no-relay --relay a:1", "not both"),
        ("--no-relay --destination-calls", "leave out --no-relay"),
        ("--destination a:1 --destination-calls", "leave out --destination"),
        ("--name studio", "add --destination-calls"),
        ("--relay a:1 --relay b:1 --relay a:1", "two nodes are at a:1"),
        (" ".join(f"--relay a:{port}" for port in range(1, 9)), "at most 7"),
    ],
)
def test_a_shape_that_does_not_fit_is_refused_in_one_line(options, mend, capsys):
    assert main(["plan", *options.split()]) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and mend in error


def test_a_recording_of_one_hop_gets_no_promise_for_two(run, tmp_path):
    trace = saved(tmp_path, bursty(3, 4))
    plan = run(f"plan --no-relay --trace {trace} --interval-ms 10 --deadline-ms 120")
    assert [setting["flags"] for setting in plan["settings"]] == ["--deadline-ms 120"]
    assert plan["recommended"]["missed"] < plan["unprotected"] and len(plan["commands"]) == 2


def test_the_floor_counts_what_no_code_can_save():
    lost = np.array([0] * 5 + [1] * 12 + [0] * 5 + [1] * 20 + [0] * 58, bool)
    recording = Recording.of([(lost, 0.01)], deadline=0.12)
    assert (recording.unprotected(), recording.floor()) == pytest.approx((0.32, 0.08))


def test_hops_of_different_paces_share_one_grid():
    recording = Recording.of(
        [(np.array([0, 1], bool), 0.02), (np.array([1, 0, 0], bool), 0.01)], 0.1
    )
    assert recording.lost.tolist() == [[0, 0, 1, 1], [1, 0, 0, 1]]


@cache
def whole_run(flags, lost, delay=0.02, rate=100):
    losses = (lambda dice: TimedReplay(lost, 10), lambda dice: TimedReplay(b"\0", 10))
    scenario = Scenario(lossy_hops(losses, delay), [steady(Traffic(rate, 100), len(lost) / 100)])
    return simulate(terms_from_flags(flags), scenario)


@pytest.mark.parametrize(
    "flags", ["--mode eager --outage-ms 29,0 --deadline-ms 120", "--code 4,1,10"]
)
@pytest.mark.parametrize(("share", "tolerance"), [(1, 0.05), (0.3, 0.15)], ids=["cut", "sampled"])
@pytest.mark.sweep
def test_an_excerpt_stands_for_the_whole_recording(flags, share, tolerance):
    lost, terms = np.concatenate([bursty(60, 14), bursty(2, 90)]), terms_from_flags(flags)
    recording = Recording.of([(lost, 0.01)], terms.deadline_us / 1e6)
    whole = whole_run(flags, lost.tobytes())
    effort = 1e9 if share == 1 else 600 if terms.mode == "eager" else 1800
    trial = run_trial(terms, recording, Traffic(100, 100), 0.02, effort)
    assert trial.sampled == (share < 1)
    assert trial.missed == pytest.approx(whole.missed / len(lost), rel=tolerance)
    assert trial.overhead == pytest.approx(max(whole.two_way_overheads), abs=0.06)


def test_an_estimate_pays_for_the_parity_that_outlasts_the_loss():
    """On a long hop parity runs on for half a minute, and then a loss finds none."""
    lost = np.concatenate([bursty(4, 6), np.zeros(4500, bool), bursty(4, 6, seed=1)])
    whole = whole_run("--deadline-ms 200", lost.tobytes(), 0.15, 25)
    recording, terms = Recording.of([(lost, 0.01)], 0.2), terms_from_flags("--deadline-ms 200")
    trial = run_trial(terms, recording, Traffic(25, 100), 0.15, 1e9)
    assert trial.overhead > trial.clean_overhead + 0.2
    assert trial.overhead == pytest.approx(max(whole.two_way_overheads), abs=0.04)
    assert trial.missed * whole.probe.sent == pytest.approx(whole.missed, abs=1.5)


@pytest.mark.parametrize(
    ("goal", "missed", "overhead", "preferred"),
    [
        (Goal(0.5, None), 0.011, 0.45, True),
        (Goal(0.5, None), 0.015, 0.1, False),
        (Goal(0.5, None), 0.001, 0.51, False),
        (Goal(None, 0.02), 0.019, 0.34, True),
        (Goal(None, 0.02), 0.001, 0.4, False),
        (Goal(None, 0.02), 0.021, 0.1, False),
    ],
)
def test_the_deadline_alone_is_preferred_if_about_as_good(goal, missed, overhead, preferred):
    promise = Trial(terms_from_flags("--code 3,4,12"), 0.01, 0.3, 0.3, False)
    alone = Trial(terms_from_flags(""), missed, overhead, 0.1, False)
    assert goal.choose([promise, alone]) is (alone if preferred else promise)


def test_the_goal_for_overhead_is_never_taken_for_the_cap(run, tmp_path):
    trace = saved(tmp_path, bursty(3, 4))
    command = f"plan --trace {trace} --interval-ms 10 --deadline-ms 120 --mode eager"
    roomy = run(f"{command} --max-overhead 0.4")
    assert roomy["commands"][0].endswith("9001 --deadline-ms 120")
    assert not any("--max-overhead" in setting["flags"] for setting in roomy["settings"])

    tight = run(f"{command} --max-overhead 0.25 --delay-ms 100")
    (capped,) = (s for s in tight["settings"] if "--max-overhead" in s["flags"])
    assert not capped["promised"] and capped["overhead"] <= 0.25
    assert 0.1 < terms_from_flags(capped["flags"]).max_overhead < 0.17


def test_a_recommendation_meets_its_goal_and_holds_on_the_other_half(run, tmp_path):
    trace, plot = saved(tmp_path, bursty(16, 3)), tmp_path / "plan.png"
    goal = "--deadline-ms 120 --target-loss 0.5% --delay-ms 90"
    plan = run(f"plan --trace {trace} --interval-ms 10 {goal} --holdout --plot {plot}")
    best = plan["recommended"]
    assert plan["floor"] == 0 and best["missed"] <= 0.005 < plan["unprotected"]
    assert best["overhead"] == min(s["overhead"] for s in plan["settings"] if s["missed"] <= 0.005)
    assert {setting["mode"] for setting in plan["settings"]} == {"fixed", "eager"}
    assert plan["holdout"]["missed"] < plan["holdout"]["unprotected"] / 2
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ("--interval-ms 10 --target-loss 0.1", "outages longer than the deadline lose"),
        ("--interval-ms 10 --max-overhead 0.01", "The least overhead is"),
    ],
)
def test_it_says_plainly_when_it_cannot_help(run, tmp_path, options, verdict):
    trace = saved(tmp_path, bursty(4, 60))
    text = run(
        f"plan --trace {trace} --trace {trace} --deadline-ms 120 --mode eager --rate 40 {options}",
        False,
    )
    assert verdict in text and "burstline source" not in text


def test_a_simulation_replays_a_recording_exactly_and_repeatably(run, tmp_path):
    lost = bursty(10, 9)
    links = f"--loss1 trace:{saved(tmp_path, lost)} --loss2 none --interval-ms 10"
    command = f"simulate --code 3,4,12 {links}"
    first, second = run(command), run(command)
    assert (first["sent"], first["unprotected_lost"]) == (len(lost), lost.sum())
    assert 0 < first["lost"] == first["hops"]["2"]["lost"] < lost.sum()
    assert first | {"speed": 0} == second | {"speed": 0}


def test_a_simulation_says_how_each_hop_was_protected(run):
    command = "simulate --deadline-ms 120 --seconds 3 --loss1 ms:30,400 --loss2 none --both-ways"
    near, far = (run(f"{command} --delay-ms {delay}")["hops"] for delay in (10, 100))
    assert near["1"]["resent"] > 0 == near["2"]["resent"]
    assert near["1"]["protection_shares"] == {"resending": 1}
    assert (far["1"]["protection"], far["2"]["protection"]) == ("parity", "none")
    text = run(f"{command} --max-overhead 0.01", False)
    assert "yielding" in text and " withheld" in text and " 0 withheld" not in text


def test_a_simulation_shows_a_warning_that_has_passed_by_its_end(run):
    links = "--loss1 none --loss2 none --capacity2 steps:300kbit:4s,10mbit:60s --queue-kb 10"
    text = run(f"simulate --seconds 18 --rate 50 {links}", False)
    assert text.count("warning: hop 2: the link is too narrow for the stream") == 1


def test_a_report_shows_each_warning_of_the_nodes_once(capsys):
    counts = dict.fromkeys(("received", "erased", "repaired", "late", "lost", "payload_bytes"), 0)
    warnings = [{"hop": None, "text": "of the path"}, {"hop": 2, "text": "of a hop"}]
    statuses = [
        {"role": role, "hops": {"1": counts, "2": counts}, "warnings": warnings}
        for role in ("relay", "destination")
    ]
    totals = dict.fromkeys(("sent", "delivered", "lost", "corrupt", "duplicates", "reordered"), 0)
    print_report(totals | {"hops": hop_report(statuses)})
    assert capsys.readouterr().out.endswith("\n\nwarning: of the path\n\nwarning: of a hop\n")
