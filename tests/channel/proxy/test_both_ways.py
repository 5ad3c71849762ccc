"""One loss model for both directions of a link."""

import pytest
from burstline.channel.proxy.injection import Injection
from burstline.channel.proxy.link import Link, Shadow
from burstline.channel.proxy.loss_spec import parse_loss
from rig import link


def pair(spec, both_ways=True):
    there = Link(link(spec, both_ways=both_ways), "there")
    return there, there.way_back(link(), "back")


def losses(ways, start=0, count=5000):
    """For each way, whether it lost its packet of each millisecond."""
    moments = [start + n / 1000 for n in range(count)]
    return list(zip(*([not way.carry(b"", now) for way in ways] for now in moments), strict=True))


def test_an_outage_takes_both_directions_and_their_shadows():
    there, back = pair("ms:10-40,50-200")
    forward, reverse, shadow = losses([there, back, Shadow(back)])
    assert forward == reverse == shadow and any(forward)
    assert (forward, (False,) * 5000) == tuple(losses(pair("ms:10-40,50-200", both_ways=False)))


def test_a_long_train_on_the_way_back_is_lost_too():
    there, back = pair("ms:1000,0")
    there.carry(b"", 0)
    assert not back.carry_train([b""] * 20, 0.5)


def test_each_direction_draws_its_own_loss_by_packet():
    forward, reverse = losses(pair("random:20"))
    both = sum(map(min, forward, reverse))
    assert (sum(forward), sum(reverse), both) == pytest.approx((1000, 1000, 200), rel=0.15)
    assert forward == losses(pair("random:20", both_ways=False))[0]


def test_the_way_back_follows_every_change():
    there, back = ways = pair("random:100")
    assert all(losses([back])[0])
    there.set_loss(parse_loss("none"))
    there.cut(0.0095, 10)
    there.injection = Injection(0.02, 0.0995, 10)
    assert [sum(lost) for lost in losses(ways, 10)] == [30, 30]
    there.set_loss(parse_loss("ms:30,100"), at=21)
    forward, reverse = losses(ways, 20)
    assert forward == reverse and not any(forward[:1000]) and any(forward[1000:1101])
