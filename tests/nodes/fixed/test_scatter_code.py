"""A scatter code through the three nodes, and what any construction needs on the wire."""

import random
from dataclasses import replace

import pytest
from burstline.cli.options.link import worst_loss
from burstline.cli.options.terms import terms_from_flags
from burstline.codec.constructions import CONSTRUCTIONS
from burstline.lab.flows import video
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import in_a_row
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.terms import terms_from_wire
from rig import Rig, fixed, link

SCATTER = terms_from_flags("--code 3,4,12 --scatter 2")


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.sweep
def test_nothing_is_lost_or_late_under_the_worst_that_is_promised(seed):
    dice = random.Random(seed)
    scatter, b1, b2 = dice.randint(2, 3), dice.randint(1, 6), dice.randint(1, 6)
    T = max(b1, scatter) + max(b2, scatter) + dice.randint(0, 10)
    terms = terms_from_flags(f"--code {b1},{b2},{T} --scatter {scatter}")
    rig = Rig(
        terms, *(link(loss, 10, dice.choice([0, 4])) for loss in worst_loss(terms)), seed=seed
    )
    rig.ragged(6)
    rig.finish()
    assert not rig.missed(20) and rig.destination.hops[2].repaired and rig.relay.hops[1].repaired


def test_independent_loss_costs_it_a_fraction_of_what_it_costs_the_papers_code():
    def run(terms):
        rig = Rig(terms, link("random:3"), link("random:3"))
        rig.stream(12, 500)
        overhead = max(rig.overheads())
        rig.finish()
        assert rig.destination.hops[2].lost == len(rig.missing())
        return rig.missed(0) / len(rig.sent), overhead

    missed, overhead = run(SCATTER)
    assert missed <= 0.005 and overhead <= 0.7 and run(fixed())[0] > 0.015


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_every_construction_crosses_the_wire_and_a_later_one_has_its_extension(construction):
    terms = fixed(2, 3, 11, construction=construction)
    assert terms_from_wire(terms.to_wire()) == terms == terms_from_flags(terms.flags())
    is_later = CONSTRUCTIONS.index(construction) > CONSTRUCTIONS.index("mixed")
    assert bool(Extensions.needed_for(terms) & Extensions.CONSTRUCTIONS) == is_later


def test_a_neighbour_that_lacks_it_is_refused_by_name():
    rig = Rig(SCATTER, connect=False)
    rig.settings = replace(rig.settings, extensions=Extensions.ALL & ~Extensions.SCATTER)
    rig.start_destination()
    rig.wait(2)
    fault = rig.source.status(rig.now)["fault"]
    assert "end of hop 2 runs an older release" in fault and "leave out --scatter" in fault


def test_a_promise_in_milliseconds_takes_it_too():
    terms = terms_from_flags("--outage-ms 20,30 --deadline-ms 140 --scatter 2")
    assert (terms.mode, terms.scatter) == ("fixed", 2) and terms.deadline_us <= 140_000


def test_slots_that_suit_the_frames_lower_the_overhead_of_video():
    def overhead(more):
        terms = terms_from_flags(
            f"--outage-ms 25,25 --deadline-ms 300 --rate 270 --size 1316 {more}"
        )
        outcome = simulate(terms, Scenario(in_a_row(link(), link()), [video(9, 6, key_frame=18)]))
        assert not outcome.missed
        return max(outcome.overheads)

    assert overhead("--frame-rate 30") < 0.6 * overhead("")
