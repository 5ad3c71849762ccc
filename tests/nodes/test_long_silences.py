"""What a tunnel sends when nobody answers or nothing is sent, and when paths work one way only."""

import pytest
from bonded import Bonded, clean
from burstline.lab.topology import Topology
from burstline.nodes.session.hello import Extensions
from rig import Rig, fixed, tuning

SHAPES = {
    "one hop": (tuning(), Topology([[clean()]])),
    "a relay": (tuning(), Topology([[clean()]] * 2)),
    "fixed mode": (fixed(), Topology([[clean()]] * 2)),
    "a metered path": (tuning(), Topology([[clean()] * 2], metered=[1])),
    "two paths and a relay": (tuning(), Topology([[clean()] * 2, [clean()]])),
}


def bytes_a_second(rig, action, seconds):
    """On each hop, over all its paths and in both directions."""

    def totals():
        return [sum(way.wire_bytes for path in hop for way in path) for hop in rig.hops]

    before = totals()
    action(seconds)
    return [(after - then) / seconds for then, after in zip(before, totals(), strict=True)]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_next_to_nothing_is_sent_to_nobody_and_all_is_sent_once_it_is_back(shape, restarts):
    rig = Rig(*SHAPES[shape])
    rig.stream(2, 30)
    destination = rig.hosts.pop("destination")
    rig.stream(15, 30)
    most = 1000 * (1 + (shape == "two paths and a relay"))  # those paths' pings are answered
    assert max(bytes_a_second(rig, lambda seconds: rig.stream(seconds, 30), 10)) <= most
    assert rig.source.drops["unanswered"] > 300 and not rig.source.status(rig.now)["connected"]
    if restarts:
        rig.start_destination()
    else:
        rig.hosts["destination"], destination.alarm = destination, float("inf")
    back = rig.now
    rig.stream(4, 30)
    rig.finish()
    assert not rig.missing(since=back + 2)
    if not restarts:
        assert max(rig.destination.hops.values(), key=lambda hop: hop.lost).lost == len(
            rig.missing()
        )


def test_a_key_that_has_worked_is_not_blamed_for_a_blackout():
    rig = Rig(tuning())
    rig.paths[0].there.cut(60, rig.now)
    rig.wait(8)
    complaints = {line for line in rig.source.notices if line.startswith("no answer")}
    assert complaints and all("links up" in line for line in complaints)


def test_the_stream_does_not_stay_on_a_metered_path_to_nobody():
    rig = Bonded([clean(), clean()], metered=[1])
    del rig.hosts["destination"]
    rig.stream(20)
    assert rig.loads()[1] < 5 / 20


@pytest.mark.parametrize(("shape", "megabytes"), [("a relay", 5), ("two paths and a relay", 11)])
def test_an_idle_tunnel_sends_little_in_a_day_and_loses_nothing_as_it_wakes(shape, megabytes):
    rig = Rig(*SHAPES[shape])
    rig.stream(1)
    rig.wait(40)
    assert max(bytes_a_second(rig, rig.wait, 120)) * 86_400 <= megabytes * 1e6
    assert not any(status["warnings"] for status in rig.statuses())
    rig.stream(1)
    rig.wait(1)
    assert not rig.missed(40)


def test_an_idle_tunnel_leaves_a_path_that_has_died():
    rig = Bonded([clean(10), clean(20)])
    rig.wait(40)
    rig.paths[0].there.cut(60, rig.now)
    rig.wait(8)
    assert rig.shown("state") == ["down", "up"]
    assert rig.run(1) == 0


@pytest.mark.parametrize("deaf", [0, 1])
@pytest.mark.parametrize("echoes", [False, True])
def test_one_path_loses_its_way_back_and_the_other_its_way_there(deaf, echoes):
    def missed(**settings):
        rig = Bonded([clean(10), clean(20)], **settings)
        if echoes:
            rig.echo()
            rig.own_delay_ms += 220
        rig.stream(1.3)
        rig.paths[deaf].back._loses = rig.paths[1 - deaf].there._loses = lambda packet, now: True
        return rig.run(12)

    assert missed() <= 100
    if not echoes:
        assert missed(extensions=Extensions.ALL & ~Extensions.CROSSED_ACKS) > 100
