"""The promise in milliseconds, over random requests, phases, traffic and jitter."""

import math
import random
import re
from dataclasses import replace

import pytest
from burstline import UsageError
from burstline.nodes.fixed.planner import Traffic, plan_fixed, smallest_deadline_us
from burstline.nodes.session.delivery.playout import DELIVERIES
from burstline.nodes.session.terms import EagerTerms
from rig import Rig, fixed, link


class OutagesAfterJitter:
    """The harder order: packets are jittered first, and then meet the outages."""

    def __init__(self, way):
        self.way, self.counts, self.impairments = way, way.counts, way.impairments

    def carry_train(self, packets, now):
        trains = self.way.carry_train(packets, now)
        return [(time, train) for time, train in trains if not self.loss.drops(b"", time)]


def random_request(dice, mode):
    outages = (round(dice.uniform(0, 80_000)), round(dice.uniform(0, 80_000)))
    jitter = dice.choice([0, 1000, 2000, 5000, 10_000])
    stretch = dice.choice([1, 1.1, 1.5, 2, 4])
    if mode == "eager":
        deadline = round((sum(outages) + 4 * jitter + 1000) * stretch)
        scatter = dice.choice([1, 1, 2, 3])
        return (
            outages,
            deadline,
            EagerTerms(tuple(outages), deadline, jitter, scatter, resend=False),
        )
    deadline = round(smallest_deadline_us(outages, jitter) * max(stretch, 1.15))
    traffic = Traffic(dice.choice([50, 100, 500]), dice.choice([160, 1000]))
    return outages, deadline, plan_fixed(outages, deadline, jitter, traffic)


@pytest.mark.parametrize("mode", ["fixed", "eager"])
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.sweep
def test_promised_outages_lose_nothing_within_the_deadline(mode, seed):
    dice = random.Random(seed)
    outages, deadline, terms = random_request(dice, mode)
    delay, jitter = dice.uniform(0, 60), terms.jitter_us / 1000 * dice.choice([0, 0.5, 1])
    hop = link("none", delay, jitter)
    rig = Rig(terms, hop, hop, seed, delivery=dice.choice(DELIVERIES))
    for way, outage in zip([("source", "relay"), ("relay", "destination")], outages, strict=True):
        longest_gap = deadline / 1000 * dice.choice([1, 1.3])
        loss = link(f"ms:{outage / 1000},{deadline / 1000}-{longest_gap}").loss
        if dice.random() < 0.5:
            rig.links[way].set_loss(loss)
        else:
            rig.links[way] = OutagesAfterJitter(rig.links[way])
            rig.links[way].loss = loss(dice)
    rig.ragged(12 * deadline / 1e6)
    rig.finish()
    assert not rig.missing()
    # The path's own delay is that of its slowest packets.
    assert max(rig.delays()) <= 2 * (delay + jitter) / 1000 + deadline / 1e6
    assert rig.destination.hops[2].late == 0


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep
def test_the_promise_holds_beside_self_tuning_when_outages_take_both_ways(seed):
    dice = random.Random(seed)
    outages, deadline, terms = random_request(dice, "eager")
    delay, jitter = dice.uniform(0, 150), terms.jitter_us / 1000 * dice.choice([0, 1])
    clean = link("none", delay, jitter, both_ways=True)
    rig = Rig(replace(terms, resend=True), clean, clean, seed)
    for hop, outage in zip([("source", "relay"), ("relay", "destination")], outages, strict=True):
        rig.links[hop].set_loss(link(f"ms:{outage / 1000},{deadline / 1000}").loss)
    rig.ragged(15 * deadline / 1e6)
    rig.finish()
    assert not rig.missed(2 * (delay + jitter))


@pytest.mark.parametrize("outages", [(45_000, 20_000), (0, 0), (1, 300_000), (33_333, 33_333)])
def test_an_impossible_request_names_the_smallest_deadline(outages):
    def in_fixed_mode(deadline):
        return plan_fixed(outages, deadline, 5000, Traffic())

    for plan in (in_fixed_mode, lambda deadline: EagerTerms(tuple(outages), deadline)):
        with pytest.raises(UsageError) as refusal:
            plan(1000)
        smallest = round(1000 * float(re.search(r"is ([\d.]+)$", str(refusal.value))[1]))
        assert plan(smallest).deadline_us <= smallest
        with pytest.raises(UsageError):
            plan(smallest - 100)


def test_the_plan_for_45_and_20_ms_within_170():
    terms = plan_fixed((45_000, 20_000), 170_000, 5000, Traffic())
    rig = Rig(terms, link("ms:45,170"), link("ms:20,170"))
    rig.stream(4, rate=500, size=900)
    rig.finish()
    assert not rig.missing()
    assert max(rig.overheads()) <= 0.70


@pytest.mark.parametrize(
    "traffic", [Traffic(50, 160), Traffic(100, 1000), Traffic(2000, 1200)], ids=str
)
def test_the_plan_sends_about_as_few_bytes_as_any_other_slot(traffic):
    def overhead(terms):
        rig = Rig(terms)
        rig.stream(min(2, 1500 / traffic.rate), traffic.rate, traffic.size)
        rig.finish()
        return sum(rig.overheads()) / 2

    planned = plan_fixed((30_000, 40_000), 200_000, 5000, traffic)
    others = []
    for T in (4, 6, 8, 11, 14, 17, 24, 36):
        slot = 189_000 // (T + 1)
        others.append(
            overhead(fixed(math.ceil(35_000 / slot), math.ceil(45_000 / slot), T, slot / 1000))
        )
    assert overhead(planned) <= min(others) + 0.05
