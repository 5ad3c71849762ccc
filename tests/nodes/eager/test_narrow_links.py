"""The cases of `make bench BENCH=queue` on the virtual clock, held to the same figures."""

from dataclasses import replace
from pathlib import Path

import pytest
import scenarios
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import emulated, side_by_side
from rig import Rig, eager, link, tuning

from benchmarks.narrow_links import CALL_BESIDE_VIDEO, MADE_UP, SLACK_MS, recorded

TRACES = Path(__file__).parents[4] / "shared" / "traces"
CASES = MADE_UP | recorded(TRACES)


def run(case, **terms):
    scenario = Scenario(emulated(case.topology), case.flows, case.delivery)
    return simulate(replace(tuning(case.deadline_ms), **terms), scenario)


def case_of(name, only_path=None):
    case = CASES[name]
    if only_path is None:
        return case
    return case._replace(topology=side_by_side(case.topology.hops[0][only_path]))


def missed(name, only_path=None, **terms):
    """The destination's own count must agree. It cannot see the time that one packet takes on the
    link, which is why an observer allows some slack."""
    if name not in MADE_UP and not TRACES.is_dir():
        pytest.skip("the recordings are not here")
    outcome = run(case_of(name, only_path), **terms)
    found = outcome.observer.missed(outcome.allowed_ms + SLACK_MS)
    counts = outcome.statuses[-1]["hops"]["1"]
    assert 0.99 * found <= counts["late"] + counts["lost"] <= 1.01 * outcome.missed
    assert counts["lost"] == outcome.probe.sent - outcome.probe.delivered
    return found


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("too-narrow", 3400),
        ("two-too-narrow", 3400),
        ("dip", 1400),
        ("lte-verizon", 650),
        ("lte-att", 3900),
        ("driving-1000", 20),
        ("pair-of-delays", 5),
        ("adsl-and-4g", 10),
        ("path-narrows", 5),
    ],
)
@pytest.mark.sweep
def test_with_no_options(name, most):
    assert missed(name) <= most


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("too-narrow", 3100),
        ("two-too-narrow", 3100),
        ("dip", 1150),
        ("lte-verizon", 440),
        ("lte-att", 3650),
        ("driving", 650),
    ],
)
@pytest.mark.sweep
def test_shedding_at_once(name, most):
    assert missed(name, max_late_us=0) <= most


@pytest.mark.long
def test_keeping_the_order_costs_little():
    assert missed("driving-ordered") <= 1.3 * missed("driving-early")


def test_the_better_path_alone_misses_none():
    assert run(case_of("adsl-and-4g", only_path=1)).missed == 0


@pytest.mark.parametrize("path", [0, 1])
@pytest.mark.sweep
def test_the_counts_are_true_on_a_lone_path_whose_delay_jumps(path):
    assert (missed("pair-of-delays", only_path=path) == 0) == (path == 1)


def test_time_in_a_standing_queue_is_counted_as_late():
    assert scenarios.miscounted() <= 3


def test_a_longer_route_is_counted_as_late_for_ten_seconds_only():
    rig = scenarios.one_hop(scenarios.modem("none", steps="steps:0ms:1s,250ms:60s"))
    rig.stream(16, rate=50)
    rig.finish()
    assert 8 * 50 <= rig.destination.hops[1].late <= 11 * 50


def test_a_call_beside_video_stays_quick():
    outcome = run(CALL_BESIDE_VIDEO)
    video, call = outcome.observer.probes
    assert call.delivered == call.sent and call.latencies.percentile(0.95) <= 20 + 80
    in_time = video.delivered - video.latencies.over(outcome.allowed_ms + SLACK_MS)
    assert in_time >= 0.55 * video.sent


def test_a_promise_costs_its_parity_and_little_more():
    hops = (link(f"ms:{length},130-230", 40, both_ways=True) for length in (29, 39))
    rig = Rig(eager(30, 40, 120), *hops)
    rig.stream(10)
    assert rig.total_overhead() <= 0.70
    rig.finish()
    assert not rig.missed(80)
