"""The bitrate that a source advises, on the virtual clock."""

from pathlib import Path

import pytest
from burstline.lab.encoder import FollowingEncoder
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import Topology, emulated
from burstline.nodes import advice
from rig import Rig, eager, fixed, link, tuning
from scenarios import modem

from benchmarks.advice import ALLOWED_MS, SECONDS, advised_links

TRACES = Path(__file__).parents[4] / "shared" / "traces"


class Followed(Rig):
    def __init__(self, *hops, terms=None, metered=()):
        self.advice = []  # each with its time
        topology = Topology([hop if isinstance(hop, list) else [hop] for hop in hops], metered)
        super().__init__(terms or tuning(200), topology, connect=False, on_advice=self.note)
        self.connect()

    def note(self, bitrate):
        self.advice.append((self.now, bitrate))

    def play(self, seconds, most=1e7, frames=30):
        """Returns the mean of the advice over the last second, in Mbit/s."""
        owed = 0
        for _ in range(round(frames * seconds)):
            count, owed = divmod(owed + min(most, self.advice[-1][1]) / frames, 8 * 1200)
            self.offer(*[1200] * int(count))
            self.wait(1 / frames)
        return sum(bitrate for _, bitrate in self.advice[-20:]) / 20e6


@pytest.mark.parametrize(
    ("links", "mbit", "spoiled"),
    [("steady", 3.9, 0.005), ("verizon", 3.1, 0.023), ("att", 2.1, 0.09), ("bonded", 5.2, 0.02)],
)
@pytest.mark.sweep
def test_an_encoder_that_follows_it_gets_its_frames_through(links, mbit, spoiled):
    if links != "steady" and not TRACES.is_dir():
        pytest.skip("the recordings are not here")
    heard = []
    encoder = FollowingEncoder(lambda: heard[-1], 20 if links == "steady" else SECONDS)
    topology = emulated(advised_links(TRACES)[links])
    simulate(tuning(200), Scenario(topology, [encoder.flow], on_advice=heard.append))
    score = encoder.score(ALLOWED_MS)
    assert score.mbit >= mbit and score.spoiled <= spoiled


def test_it_comes_every_50_ms_and_is_modest_before_any_traffic():
    rig = Followed(link())
    rig.wait(5)
    assert len(rig.advice) == pytest.approx(100, abs=2)
    assert {bitrate for _, bitrate in rig.advice} == {1_000_000}


@pytest.mark.parametrize("place", range(3))
def test_it_follows_the_narrowest_hop_down_within_two_round_trips_and_up_again(place):
    hops = [modem("20mbit"), modem("20mbit"), modem("20mbit")]
    hops[place] = modem("steps:4mbit:3s,1mbit:3s,4mbit:60s")
    rig = Followed(*hops)
    assert 3 < rig.play(2.9 - rig.now) < 3.7
    assert 0.7 < rig.play(3) < 0.95
    fell = next(at for at, bitrate in rig.advice if at > 3 and bitrate < 1.5e6)
    assert fell < 3 + 2 * 3 * 0.04 + 0.1  # the link's clock starts with its first packet
    assert 3 < rig.play(2.5) < 3.7
    assert not rig.missing()[:-30]


def test_paths_add_up_but_a_metered_one_counts_only_when_it_is_the_last():
    assert 3.1 < Followed([modem("2mbit"), modem("2mbit")]).play(4) < 3.7
    rig = Followed([modem("2mbit"), modem("4mbit")], metered=[1])
    assert 1.4 < rig.play(4) < 1.9
    assert rig.paths[1].there.wire_bytes < 0.05 * rig.paths[0].there.wire_bytes
    rig.paths[0].there.cut(60, rig.now)
    assert 3 < rig.play(5) < 3.7


def test_it_leaves_room_for_a_promise():
    rig = Followed(modem("4mbit"), link(), terms=eager(30, 30, 200))
    assert 2 < rig.play(5) < 2.9
    assert not rig.missed(20, since=2) - len(rig.missing(since=rig.now - 0.2))


def test_it_does_not_run_far_ahead_of_an_encoder_that_sends_less():
    assert 2 < Followed(modem("100mbit")).play(4, most=1e6) < 3.2


@pytest.mark.parametrize("loss", ["random:5", "ms:40,460"])
def test_loss_that_can_be_repaired_costs_only_its_repair(loss):
    assert 2.2 < Followed(modem("4mbit", loss=loss)).play(6) < 3.5


def test_it_finds_a_policer_that_shows_no_queue():
    rig = Followed(modem("12mbit", queue_bytes=2500))
    rig.play(3, most=3e7, frames=4000)
    assert max(bitrate for _, bitrate in rig.advice[-20:]) < 12e6


def test_a_dead_link_gets_the_least_and_a_revived_one_is_found_with_no_traffic():
    rig = Followed(modem("4mbit"))
    rig.play(2)
    rig.paths[0].there.cut(6, rig.now)
    rig.play(0.6)
    assert rig.advice[-1][1] == advice.LEAST
    rig.wait(5)
    assert rig.advice[-1][1] == advice.LEAST
    rig.wait(4)
    assert rig.advice[-1][1] > 0.9 * advice.FIRST


def test_the_status_has_it_with_nobody_listening_but_not_in_fixed_mode():
    rig = Rig(tuning(200), modem("600kbit"))
    rig.stream(2, 50)
    assert 400_000 < rig.source.status(rig.now)["advised_bitrate"] < 560_000
    assert rig.source.status(rig.now)["hops"]["1"]["link_bitrate"] == pytest.approx(6e5, rel=0.2)
    assert Rig(fixed()).source.status(0)["advised_bitrate"] is None
