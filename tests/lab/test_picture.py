"""Real H.264 through a tunnel with no options, judged by the frames that ffmpeg decodes."""

import pytest
from burstline.lab.film import Film
from burstline.lab.layout import Layout
from burstline.lab.player import play
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import LinkSpec, Topology, emulated, proxied, side_by_side
from burstline.nodes.session.terms import EagerTerms
from processes import needs

pytestmark = needs("ffmpeg")

FRAMES = 120
LOSSY = side_by_side(LinkSpec(20, "random:3"))
TWO_PATHS = side_by_side(LinkSpec(20, capacity="2.2mbit"), LinkSpec(40, capacity="2.2mbit"))
LINKS = {
    "3% loss": LOSSY,
    "outages": side_by_side(LinkSpec(20, "ms:40,420-520")),
    "narrow": side_by_side(LinkSpec(20, capacity="4.5mbit")),
    "two paths": TWO_PATHS,
    "a relay": Topology([[LinkSpec(10, "gemodel:1,30"), LinkSpec(35)], [LinkSpec(15, "random:2")]]),
}


@pytest.fixture(scope="module")
def film():
    film = Film(FRAMES / 30, "320x180")
    assert len(film.sums) == FRAMES
    return film


def exact_frames(film, links, **more):
    outcome = simulate(EagerTerms.self_tuning(), Scenario(emulated(links), [film.flow], **more))
    return film.exact_frames(outcome.observer.recording)


@pytest.mark.parametrize("links", LINKS.values(), ids=LINKS)
def test_every_frame_is_exact_with_no_options(film, links):
    assert exact_frames(film, links) == FRAMES


@pytest.mark.parametrize("links", [LOSSY, TWO_PATHS], ids=["3% loss", "two paths"])
def test_the_same_datagrams_out_of_order_ruin_the_picture(film, links):
    assert exact_frames(film, links, delivery="early") < FRAMES / 2


def test_real_nodes_give_every_frame_and_say_what_they_chose(film, processes):
    layout = Layout(proxied(LOSSY))
    patient = {"source": ["--deadline-ms", 4000, "--deliver", "ordered"]}  # for a stalled machine
    parts = {
        name: processes.burstline(*layout.arguments(name), *patient.get(name, ()), "--json")
        for name in layout.parts
    }
    parts["source"].wait_for("connected").wait_for("give it to the destination")
    arrived = play([film.flow], layout.entry, layout.exit, silence=4.5).recording
    assert film.exact_frames(arrived) == FRAMES
    status = parts["destination"].wait_for("is MPEG-TS, and is kept in order").stop()
    assert status["delivery"]["deliver"] == "auto" and status["hops"]["1"]["repaired"] > 0
