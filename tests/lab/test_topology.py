"""One description of a tunnel and its traffic, on the virtual clock and with real processes."""

import json

import pytest
from burstline.cli.main import main
from burstline.lab.flows import steady, video
from burstline.lab.layout import Layout
from burstline.lab.player import play
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import LinkSpec, Topology, emulated, in_a_row, proxied
from burstline.nodes.fixed.planner import Traffic
from rig import tuning

# Each bonded hop must use both its paths, since neither is as wide as the flows.
NARROW = [
    LinkSpec(5, capacity="1.2mbit", queue_kb=500),
    LinkSpec(10, capacity="1.2mbit", queue_kb=500),
]
TOPOLOGY = Topology([NARROW, [LinkSpec(5, "packets:2,30")], NARROW])
FLOWS = [video(4, seconds=2), steady(Traffic(50, 160), seconds=1)]
SENT = [59 * 4 + 20, 50]


def check(observer, statuses):
    assert [(probe.sent, probe.delivered) for probe in observer.probes] == [(n, n) for n in SENT]
    assert [status["role"] for status in statuses] == ["source", "relay", "relay", "destination"]
    assert statuses[2]["hops"]["2"]["repaired"] > 0
    for sender, hop in ((0, "1"), (2, "3")):
        carried = [path["wire_bytes"] for path in statuses[sender]["hops"][hop]["paths"]]
        assert len(carried) == 2 and min(carried) > 20_000


def test_on_the_virtual_clock():
    outcome = simulate(tuning(2000), Scenario(emulated(TOPOLOGY), FLOWS))
    check(outcome.observer, outcome.statuses)
    assert outcome.probe.latencies.summary()["p50"] > 15 and len(outcome.overheads) == 3


def test_with_real_processes(processes):
    layout = Layout(proxied(TOPOLOGY))
    terms = {"source": ["--deadline-ms", 3000]}
    parts = {
        name: processes.burstline(*layout.arguments(name), *terms.get(name, ()), "--json")
        for name in layout.parts
    }
    for sender, hop in (("source", 1), ("relay2", 3)):
        for path_id in (1, 2):
            parts[sender].wait_for(
                f"hop {hop}: path {path_id} ({layout.forwards(sender)[path_id - 1]}) is up"
            )
    observer = play(FLOWS, layout.entry, layout.exit, silence=3.5)
    check(observer, [parts[node].stop() for node in layout.nodes])


def test_what_is_absent_is_passed_over():
    layout = Layout(in_a_row(["--loss=none"], None), absent=["relay"])
    assert layout.parts == ["source", "hop1", "destination"]
    assert layout.forwards("hop1") == [layout.listens["destination"]]
    bare = Layout(in_a_row(None, None), absent=["source", "relay", "destination"])
    assert (bare.parts, bare.entry) == ([], bare.exit)


@pytest.mark.parametrize("hops", [1, 3])
def test_simulate_takes_any_number_of_hops(hops, capsys):
    options = f"simulate --hops {hops} --loss1 random:5 --delay-ms 10 --seconds 3"
    assert main([*options.split(), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (len(report["hops"]), report["path_ms"], report["missed"]) == (hops, 10 * hops, 0)
    assert main(options.split()) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert f"reordered {report['reordered']} (" in printed and report["reordered"] > 0


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("--hops 1 --code 3,4,12", "fixed mode is for two hops"),
        ("--hops 1 --loss2 random:1", "there is no hop 2"),
        ("--hops 3 --mode eager --outage-ms 9,9 --deadline-ms 100", "like 45,20,20"),
    ],
)
def test_options_that_do_not_fit_the_hops_are_refused(options, hint, capsys):
    assert main(["simulate", *options.split()]) == 2
    assert hint in capsys.readouterr().err
