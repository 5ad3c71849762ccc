"""Short, seeded runs on the virtual clock. Each returns a figure of which less is better."""

import random
from dataclasses import replace
from unittest.mock import patch

from bonded import Bonded, clean
from burstline.channel.proxy.shape_spec import parse_capacity, parse_delay
from burstline.lab.encoder import FollowingEncoder
from burstline.lab.simulation import Scenario, simulate
from burstline.lab.topology import Topology
from burstline.nodes.eager import overload
from rig import Rig, eager, link, narrow, tuning

CALLER = ("client", 2)


def one_hop(*paths, deadline=200, **terms):
    rig = Rig(tuning(deadline, **terms), Topology([paths]))
    rig.wait(len(paths) - 1)
    return rig


def modem(capacity, delay_ms=20, loss="none", queue_bytes=500_000, steps=None):
    shape = {"capacity": parse_capacity(capacity), "queue_bytes": queue_bytes}
    return link(loss, delay_ms, both_ways=True, extra_delay=steps and parse_delay(steps), **shape)


def both(loss, delay_ms, **more):
    return link(loss, delay_ms, both_ways=True, **more)


def missed(rig, seconds, rate=100, own_ms=20, since=0, size=1000):
    rig.stream(seconds, rate, size)
    rig.wait(1.5)
    return rig.missed(own_ms + 5, since)


def play_video(rig, seconds, frame, call=False):
    for number in range(round(30 * seconds)):
        rig.offer(*[1316] * (frame if number % 60 else 5 * frame))
        if call:
            rig.offer(160, sender=CALLER)
        rig.wait(1 / 30)
    rig.wait(1.5)


def resent(rig, seconds, rate=100):
    rig.stream(seconds, rate)
    return rig.source.hops[1].resent


def too_narrow():
    return missed(one_hop(modem("700kbit"), max_late_us=0), 6)


def too_narrow_with_jitter():
    hop = replace(modem("700kbit"), jitter=0.015)
    return missed(one_hop(hop, max_late_us=0), 6)


def a_short_queue_overflows():
    rig = one_hop(modem("1400kbit", queue_bytes=14_000))
    rig.stream(4, 200)
    return rig.paths[0].there.counts["overflowed"]


def miscounted():
    rig = one_hop(modem("700kbit"), max_late_us=None)
    rig.stream(1.5)
    rig.stream(7, 82)
    rig.wait(2)
    return abs(rig.destination.hops[1].late - rig.missed(20 + 12))


def miscounted_in_a_bad_spell():
    """The stream begins in one, and meets another."""
    rig = one_hop(modem("none", steps="steps:250ms:3s,0ms:2s,250ms:3s,0ms:60s"))
    found = missed(rig, 10)
    assert found > 500
    return abs(rig.destination.hops[1].late - found)


def paced_behind_a_queue():
    rig = Rig(tuning(200, max_late_us=0), Topology([[modem("700kbit")]]), delivery="paced")
    return missed(rig, 6, own_ms=32)


def a_route_grows_under_a_window():
    rig = one_hop(modem("700kbit", steps="steps:0ms:2s,150ms:60s"), max_late_us=0)
    rig.stream(9)
    return len(rig.missing(since=5))


def an_outage_under_a_window():
    rig = one_hop(modem("700kbit"), max_late_us=0)
    rig.stream(2)
    rig.paths[0].there.cut(0.3, rig.now)
    return missed(rig, 3)


def delay_that_jumps():
    return missed(one_hop(modem("none", steps="steps:0ms:1s,170ms:400ms")), 5, 200)


def a_call_beside_video():
    rig = one_hop(modem("1500kbit"))
    play_video(rig, 8, 6, call=True)
    delays = sorted(at - rig.sent[d] for d, at in rig.delivered.items() if len(d) == 160)
    return round(1000 * delays[len(delays) * 9 // 10])


def sent_to_nobody():
    rig = one_hop(clean())
    rig.paths[0].there.cut(60, rig.now)
    rig.stream(9, 50)
    before = rig.paths[0].there.wire_bytes
    rig.stream(4, 50)
    return (rig.paths[0].there.wire_bytes - before) // 4


def heavy_jitter():
    rig = one_hop(both("ms:80,500-1500", 20, jitter_ms=40))
    rig.stream(10)
    rig.wait(1)
    return len(rig.missing())


def jittery_outages():
    return missed(one_hop(both("ms:150,300-600", 20, jitter_ms=12), deadline=120), 8)


def a_longer_route_with_parity():
    rig = one_hop(modem("none", 100, "random:4", steps="steps:0ms:1s,60ms:60s"), deadline=150)
    rig.stream(8)
    rig.wait(1)
    return len(rig.missing(since=3))


def a_promise_on_a_narrow_link():
    rig = Rig(eager(29, 19, 120), Topology([[narrow(1.2)], [link()]]))
    rig.stream(4, 200)
    return round(1000 * max(rig.delays(since=2)))


def a_lump_after_a_blip():
    rig = Rig(eager(), link("none", 20, extra_delay=parse_delay("steps:0ms:1s,8ms:300ms")))
    for _ in range(12):
        rig.stream(0.3, 50, 50)
        rig.offer(*[1200] * 30)
    return rig.source.hops[1].withheld


def probes_into_a_stall():
    return resent(one_hop(modem("steps:6mbit:1s,0kbit:150ms")), 5)


def a_long_outage():
    rig = one_hop(both("ms:900,2000", 10), deadline=1000)
    return resent(rig, 3)


def outages_resent():
    return resent(one_hop(both("ms:60,300-600", 20), deadline=120), 8)


def heavy_loss():
    return missed(one_hop(both("random:25", 20), deadline=120), 6)


def reordering_taken_for_loss():
    rig = one_hop(both("none", 100, reorder=0.05), deadline=120)
    rig.stream(2, 500)
    return rig.source.hops[1].repair_bytes


def a_link_that_loses_nearly_all():
    return resent(one_hop(link("random:80", 2), deadline=1000), 2)


def rescue_from_a_cut_path():
    rig = one_hop(clean(10), clean(20), deadline=600)
    rig.stream(0.5)
    rig.paths[0].there.cut(2, rig.now)
    rig.stream(1)
    rig.wait(1)
    return round(1000 * max(rig.delays()))


def cellular_delays():
    """One path is mostly quick, with spells past the deadline. The other swings, but within it."""
    dice = random.Random(0)
    spells = [dice.choice([0, 5, 10, 15] * 4 + [120, 270]) for _ in range(60)]
    swings = [dice.choice([5, 15, 50, 140, 160]) for _ in range(60)]
    steps = ("steps:" + ",".join(f"{ms}ms:200ms" for ms in each) for each in (spells, swings))
    rig = one_hop(*(modem("none", steps=each) for each in steps))
    play_video(rig, 10, 6)
    return rig.missed(25)


def outages_past_the_promise():
    return missed(Rig(eager(10, 10, 120), both("ms:70,400", 30)), 5, own_ms=25)


def outages_that_outlast_a_group():
    return missed(one_hop(*[link("ms:200-300,1500-2500", 100)] * 2, deadline=120), 12, own_ms=100)


def parity_beside_a_worse_path():
    rig = one_hop(both("ms:29,130-230", 100), both("random:10", 100), deadline=120)
    return missed(rig, 8, own_ms=100)


def a_lossier_long_path():
    rig = one_hop(both("random:30", 100), clean(105), deadline=120)
    rig.stream(3)
    return rig.source.hops[1].repair_bytes // 1000


def late_at_the_relay():
    return missed(
        Rig(tuning(120), both("ms:29,130-230", 40), both("ms:39,130-230", 40)), 8, 100, 75
    )


def past_the_promise():
    return missed(Rig(eager(10, 10, 120), both("ms:70,400", 5)), 4, own_ms=0)


def late_timers():
    rig = one_hop(both("ms:150,300-600", 20), deadline=120)
    for _ in range(600):
        rig.offer(1000)
        rig.hosts["source"].paused_until = rig.now + 0.0099
        rig.wait(0.01)
    rig.wait(1)
    return rig.missed(20)


def reordered_by_like_paths():
    rig = one_hop(*[both("none", 20, jitter_ms=1)] * 2)
    rig.stream(3, 300)
    return min(p.sent_bytes for p in rig.source.current.connection.paths) // 1000


def a_lossy_path_is_faster():
    return resent(one_hop(both("random:20", 10), clean(20)), 4)


def a_lossy_long_path_is_faster():
    rig = one_hop(both("random:20", 100), clean(105), deadline=120)
    return missed(rig, 4, own_ms=100)


def outages_on_both_paths():
    return missed(one_hop(*[both("ms:50-400,300-1500", 20)] * 2, deadline=120), 10)


def long_paths_with_outages():
    return missed(one_hop(*[both("ms:20-150,50-1500", 100)] * 2, deadline=120), 10, own_ms=100)


def short_outages_beside_scatter():
    rig = Rig(eager(resend=False), [link("ms:30,130", 100), link("random:20", 100)])
    rig.wait(2)
    return missed(rig, 3, own_ms=100)


def spent_on_a_metered_path():
    rig = Bonded([clean(20), clean(10)], metered=[1])
    rig.stream(1)
    return rig.path_bytes()[1] // 1000


def a_path_with_late_spells():
    spells = modem("none", steps="steps:0ms:1s,280ms:300ms")
    wandering = modem("none", 25, steps="steps:0ms:200ms,60ms:200ms,150ms:200ms")
    rig = one_hop(spells, wandering)
    return missed(rig, 7, 200, since=4)


def resent_for_a_quicker_path_with_late_spells():
    rig = one_hop(modem("none", steps="steps:0ms:1s,280ms:300ms"), clean(45))
    before = resent(rig, 2)
    return resent(rig, 4) - before


def two_paths_in_reserve():
    """Each has been late once."""
    rig = one_hop(*(modem("none", ms, steps="steps:0ms:1s,250ms:300ms,0ms:60s") for ms in (80, 20)))
    rig.stream(3)
    return round(1000 * max(rig.delays(since=3)))


def a_fading_path_beside_one_in_reserve():
    fading = modem("steps:10mbit:2500ms,700kbit:60s")
    rig = one_hop(fading, modem("steps:2mbit:1s,0kbit:300ms,2mbit:1200ms,1100kbit:60s"))
    return missed(rig, 5, 200)


def delay_that_climbs_in_steps():
    rig = one_hop(modem("none", steps="steps:0ms:1s,80ms:300ms,170ms:600ms"))
    return missed(rig, 5, 200)


def paths_whose_delays_jump():
    steps = "steps:0ms:700ms,120ms:300ms,240ms:300ms", "steps:10ms:200ms,150ms:200ms,50ms:200ms"
    rig = one_hop(*(modem("none", steps=each) for each in steps))
    play_video(rig, 6, 9)
    return rig.missed(25)


def a_key_frame_on_a_narrow_path():
    rig = one_hop(modem("2mbit", 12), modem("50mbit", 35))
    play_video(rig, 0.5, 24)
    return rig.source.hops[1].resent


def a_key_frame_after_a_sparse_stream():
    rig = one_hop(modem("1mbit", 12), modem("50mbit", 35))
    rig.stream(1, 30)
    play_video(rig, 0.5, 12)
    return rig.source.hops[1].resent


def a_slow_path_beside_a_full_one():
    return missed(one_hop(modem("700kbit"), modem("10mbit", 300)), 6)


def a_dense_stream_and_loss():
    rig = one_hop(both("random:2", 40), deadline=150)
    rig.stream(2, 1000, 200)
    return sum(delay > 0.065 for delay in rig.delays(since=1))


def a_policer():
    rig = one_hop(narrow(1.06, "random:4", 100, queue_bytes=1200), deadline=120)
    rig.stream(18, 200)
    rig.wait(1)
    return len(rig.missing(since=8))


def a_modem_that_fades():
    fading = "steps:1500kbit:600ms,200kbit:500ms,0kbit:200ms,900kbit:400ms"
    return missed(one_hop(modem(fading), max_late_us=0), 10, 130)


def a_sparse_stream_under_a_cap():
    rig = one_hop(clean(), max_overhead=0.1)
    rig.stream(20, rate=5)
    rig.paths[0].there.cut(0.03, rig.now)
    rig.offer(*[1000] * 5)
    rig.wait(1)
    return len(rig.missing())


def outages_a_little_past_the_promise():
    """As they seem to be when a packet leaves late."""
    return missed(Rig(eager(resend=False), link("ms:40,130-230")), 4, 1000, own_ms=0)


def a_loss_whose_parity_is_far_off():
    rig = Rig(eager(30, 30, 2000), both("ms:29,300-600", 10))
    rig.stream(4, rate=10)
    rig.wait(3)
    return round(1000 * max(rig.delays()))


def resent_to_a_dead_path():
    rig = one_hop(clean())
    rig.stream(1)
    rig.paths[0].there.cut(60, rig.now)
    return resent(rig, 6)


def sent_into_a_long_stall():
    rig = one_hop(modem("700kbit"), max_late_us=0)
    rig.stream(2)
    rig.paths[0].there.cut(60, rig.now)
    before = rig.paths[0].there.wire_bytes
    rig.stream(4)
    return (rig.paths[0].there.wire_bytes - before) // 1000


def the_links_queue_under_a_long_deadline():
    rig = one_hop(modem("700kbit"), deadline=2000)
    rig.stream(8)
    return round(1000 * rig.source.current.connection.path.delay.peak)


def parity_under_a_long_deadline():
    rig = Rig(eager(300, 100, 1000), narrow(1.1, queue_bytes=500_000))
    rig.stream(8, 200)
    return round(1000 * max(rig.delays(since=4)))


def heavy_loss_that_is_no_policer():
    return missed(Rig(eager(resend=False), link("random:45")), 40, own_ms=0, size=100)


def long_outages_in_heavy_jitter():
    return missed(one_hop(both("ms:170,300-600", 20, jitter_ms=60)), 10, own_ms=50)


def shown_idle_while_it_carries():
    rig = Bonded([clean(20), clean(30)], metered=[1])
    rig.cut(0, 0, 30)
    rig.stream(3)
    return rig.shown("state").count("standby")


def heavy_scatter_on_a_long_path():
    return missed(one_hop(both("random:12", 100), deadline=120), 10, 200, own_ms=100)


def parity_against_long_outages():
    rig = one_hop(both("ms:150,300-600", 100), deadline=120)
    rig.stream(8)
    return rig.source.hops[1].repair_bytes // 1000


def answers_to_a_calm_stream():
    rig = one_hop(clean())
    rig.stream(1, 500, 100)
    before = rig.paths[0].back.wire_bytes
    rig.stream(2, 500, 100)
    return rig.paths[0].back.wire_bytes - before


@patch.object(overload, "DENSE_RATE", 200)
def punted_behind_a_queue():
    rig = one_hop(modem("700kbit"))
    rig.stream(4, 600, 150)
    return len(rig.delivered) - rig.destination.flow_cache.carried


@patch.object(overload, "DENSE_RATE", 200)
def punted_beside_a_spare_path():
    rig = one_hop(modem("4mbit"), modem("4mbit", 80))
    rig.stream(5, 250, 1300)
    return len(rig.sent) - rig.source.flow_cache.carried


def spoiled_frames_of_an_advised_encoder():
    """The modem dips twice running, and then holds."""
    heard, dips = [], "steps:4mbit:1500ms,1mbit:200ms,4mbit:300ms,700kbit:300ms"
    encoder = FollowingEncoder(lambda: heard[-1], 10)
    scenario = Scenario(Topology([[modem(dips)]]), [encoder.flow], on_advice=heard.append)
    simulate(tuning(200), scenario)
    return round(300 * encoder.score(225).spoiled)
