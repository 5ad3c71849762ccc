"""`plan --trace` claims no more than its recording shows."""

import importlib
import json
import shlex

import numpy as np
import pytest
from burstline.channel.proxy.link import Impairments
from burstline.channel.proxy.loss import TimedReplay
from burstline.cli.main import main
from burstline.cli.options.terms import terms_from_flags
from burstline.cli.parser import Parser
from burstline.cli.planning.deadline_advice import RoundTrips
from burstline.cli.planning.goal import Goal
from burstline.cli.planning.uncertainty import likely_range
from burstline.lab.excerpt import Recording
from burstline.lab.flows import steady
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import in_a_row
from burstline.lab.trials import Trial
from burstline.nodes.fixed.planner import Traffic
from burstline.nodes.session.terms import DEFAULT_JITTER_US


@pytest.fixture
def plan(tmp_path, capsys):
    """Plans on a ping log with no time stamps, of which six replies are missing."""

    def plan(options="", round_trip_ms=40):
        log = tmp_path / "ping.log"
        log.write_text(
            "".join(
                f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=60 time={round_trip_ms} ms\n"
                for n in range(1, 201)
                if n not in (20, 21, 70, 120, 121, 170)
            )
        )
        assert main(["plan", "--trace", str(log), *options.split()]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in options else out

    return plan


def test_a_ping_a_second_ends_in_commands_for_the_deadline_alone(plan):
    text = plan()
    assert "too coarse to tell" in text and "floor" not in text and "misses" not in text
    assert "It lost 3% (" in text and "too small" in text
    commands = [shlex.split(line) for line in text.splitlines()[-3:]]
    assert [words[1] for words in commands] == ["source", "relay", "destination"]
    assert commands[0][6:] == ["--deadline-ms", "200"]
    for _, name, *words in commands:
        parser = Parser()
        importlib.import_module(f"burstline.cli.commands.{name}").add_arguments(parser)
        parser.parse_args(words)


def test_a_coarse_recording_gives_no_floor_and_no_misses(plan):
    result = plan("--interval-ms 100 --deadline-ms 120 --json")
    assert (result["floor"], result["recommended"], result["settings"]) == (None, None, [])


def test_the_advice_follows_the_round_trips(plan):
    assert "200 ms leaves time to resend" in plan()
    far = plan("--json", round_trip_ms=300)
    assert "no time to resend" in far["advice"] and "--deadline-ms 340" in far["advice"]
    assert far["delay_ms"] == 150


@pytest.mark.parametrize("round_trip_ms", [20, 300])
def test_the_advised_deadline_does_leave_time_to_resend(round_trip_ms):
    trips = RoundTrips(round_trip_ms, round_trip_ms)
    terms = terms_from_flags(
        f"--deadline-ms {trips.deadline_to_resend_ms(DEFAULT_JITTER_US['eager'])}"
    )
    lost = bytes(150) + (b"\1" + bytes(49)) * 4
    losses = (lambda dice: TimedReplay(lost, 10), lambda dice: TimedReplay(b"\0", 10))
    hops = in_a_row(*(Impairments(loss, round_trip_ms / 2000) for loss in losses))
    outcome = simulate(terms, Scenario(hops, [steady(Traffic(100, 100), 3.4)]))
    assert outcome.watch.always_resent and outcome.missed == 0


def test_six_lost_pings_are_too_few_to_rank_settings(plan):
    text = plan("--no-relay --interval-ms 20 --deadline-ms 120")
    assert "The sample is too small" in text and "only 4 outages" in text
    assert "it misses" not in text and "floor" not in text


def test_too_small_a_sample_never_prefers_a_promise():
    promise = Trial(terms_from_flags("--code 3,4,12"), 0.001, 0.3, 0.3, False)
    alone = Trial(terms_from_flags(""), 0.01, 0.2, 0.1, False)
    assert Goal(0.5, None).choose([promise, alone]) is promise
    assert Goal(0.5, None).choose([promise, alone], can_rank=False) is alone


@pytest.mark.parametrize(("outages", "widest"), [(4, 6), (100, 0.8)])
def test_the_range_holds_the_links_own_loss_and_narrows(outages, widest):
    dice, packets, mean_length = np.random.default_rng(0), 2000 * outages // 4, 4
    truth, ranges = outages * mean_length / packets, []
    for _ in range(200):
        lost = np.zeros(packets, bool)
        for start in dice.integers(packets, size=dice.poisson(outages)):
            lost[start : start + dice.geometric(1 / mean_length)] = True
        ranges.append(likely_range(lost.mean(), Recording.of([(lost, 0.01)], 0.12)))
    assert np.mean([low <= truth <= high for low, high in ranges]) >= 0.93
    assert np.median([high - low for low, high in ranges]) < widest * truth
