"""`--deliver auto`: what it takes each flow for, and what that costs the others."""

import random
import struct
from itertools import count, islice

import pytest
from burstline.lab.topology import Topology, side_by_side
from burstline.nodes.session.delivery.content import EVIDENCE, Content, Flow
from rig import BOTH_MODES, Rig, fixed, link, tuning


def ts_packets(seed=0, size=188):
    dice = random.Random(seed)
    for number in count():
        yield bytes([0x47, 1, 0, 0x10 | number % 16]) + dice.randbytes(size - 4)


def ts(packets=7, size=188):
    source = ts_packets(size=size)
    while True:
        yield b"".join(islice(source, packets))


def cut_ts():
    stream = b"".join(islice(ts_packets(), 20_000))
    return (stream[at : at + 1472] for at in range(0, len(stream), 1472))


def noise(size):
    dice = random.Random(size)
    while True:
        yield dice.randbytes(size)


def srt(payloads):
    for number, payload in enumerate(payloads):
        yield struct.pack(">IIII", 777 + number, 3 << 30 | 1 + number, 900 * number, 5) + payload


def srt_between_acknowledgements():
    for number, datagram in enumerate(srt(noise(200))):
        yield from (datagram, struct.pack(">HHIII", 0x8006, 0, number, 0, 5))


def rtp(payloads, kind=96):
    for number, payload in enumerate(payloads):
        yield struct.pack(">BBHII", 0x80, kind, number, 3000 * number, 42) + payload


def webrtc():
    yield bytes.fromhex("000100002112a442") + bytes(12)
    yield from rtp(noise(1100))


def numbered(payloads):
    return (number.to_bytes(8) + payload for number, payload in enumerate(payloads))


def wireguard():
    return (struct.pack("<IIQ", 4, 99, number) + each for number, each in enumerate(noise(1300)))


FLOWS = {
    "MPEG-TS": (ts, Content.MPEG_TS),
    "single packets of it": (lambda: ts(1), Content.MPEG_TS),
    "cut anywhere": (cut_ts, Content.MPEG_TS),
    "with DVB's parity": (lambda: ts(6, 204), Content.MPEG_TS),
    "SRT": (lambda: srt(ts()), Content.SRT),
    "sparse, encrypted SRT": (srt_between_acknowledgements, Content.SRT),
    "MPEG-TS in RTP": (lambda: rtp(ts(), 33), Content.RTP_VIDEO),
    "H.264 in RTP": (lambda: rtp(noise(1200)), Content.RTP_VIDEO),
    "a call": (lambda: rtp(noise(160), 0), Content.OTHER),
    "WebRTC": (webrtc, Content.OTHER),
    "WireGuard": (wireguard, Content.OTHER),
    "MPEG-TS behind another header": (lambda: numbered(ts()), Content.OTHER),
    "noise as long as one packet": (lambda: noise(188), Content.OTHER),
    "noise": (lambda: noise(1316), Content.OTHER),
    "all sync bytes": (lambda: (b"G" * 1316 for _ in count()), Content.OTHER),
    "empty": (lambda: (b"" for _ in count()), Content.OTHER),
}


@pytest.mark.parametrize(("make", "content"), FLOWS.values(), ids=FLOWS)
def test_a_flow_is_known_by_its_bytes_and_is_never_taken_for_anything_else(make, content):
    flow, verdicts = Flow(), []
    for datagram in islice(make(), 2000):
        flow.look(datagram)
        verdicts.append(flow.content)
    assert set(verdicts[EVIDENCE:]) == {content}
    assert set(verdicts[:EVIDENCE]) <= {None, content}


class Flows(Rig):
    def play(self, seconds, rate=200, **flows):
        """Returns what each flow sent."""
        sent = {name: [] for name in flows}
        for _ in range(round(seconds * rate)):
            for name, flow in flows.items():
                sent[name].append(datagram := next(flow))
                self.sent[datagram] = self.now
                self.send([datagram], ("client", name), self.ENTRY)
            self.wait(1 / rate)
        return sent

    def came(self, sent):
        own = set(sent)
        return [datagram for datagram in self.delivered if datagram in own]

    def chosen(self):
        return self.destination.status(self.now)["delivery"]["chosen"]


@pytest.mark.parametrize(**BOTH_MODES)
def test_video_is_kept_in_order_and_a_call_beside_it_never_waits(terms):
    def run(delivery):
        rig = Flows(terms, link("ms:24,300", 10), link("ms:24,300", 10), delivery=delivery)
        sent = rig.play(3, video=ts(), call=rtp(noise(160), 0))
        rig.wait(1)
        return rig, sent

    (auto, sent), (early, _) = run("auto"), run("early")
    assert auto.came(sent["video"]) == sent["video"] != early.came(sent["video"])
    # Acknowledgements, and so repairs, are timed a little differently in the two runs.
    assert max(auto.delivered[each] - early.delivered[each] for each in sent["call"]) < 0.003
    assert max(auto.delivered[each] - early.delivered[each] for each in sent["video"]) > 0.02
    assert auto.chosen() == [
        {"content": "MPEG-TS", "deliver": "ordered", "flows": 1},
        {"content": "other", "deliver": "early", "flows": 1},
    ]
    said = [line for line in auto.destination.notices if line.startswith("flow")]
    assert len(said) == 2 and "is MPEG-TS, and is kept in order" in said[0]


def test_the_very_first_datagram_is_awaited_too():
    rig = Flows(tuning(200), side_by_side(link("none", 20)))
    rig.paths[0].there.cut(0.001, rig.now)
    sent = rig.play(0.5, video=ts())["video"]
    rig.wait(1)
    assert list(rig.delivered) == sent
    assert rig.source.hops[1].sent_datagrams == rig.destination.hops[1].delivered == 100
    assert rig.destination.hops[1].repaired == 1


def test_1316_bytes_take_one_packet_and_the_fast_path():
    rig = Flows(tuning(200), side_by_side(link("none", 20)))
    before = rig.paths[0].there.counts["received"]
    rig.play(2, rate=2000, video=ts())
    assert rig.paths[0].there.counts["received"] - before < 1.05 * 4000
    assert rig.destination.status(rig.now)["fast_path"] > 3800


@pytest.mark.parametrize("name", ["MPEG-TS", "SRT", "MPEG-TS in RTP"])
def test_only_bare_mpeg_ts_is_dropped_after_its_turn(name):
    straggling = link("none", 20, reorder=0.02, reorder_delay=0.4)
    rig = Flows(tuning(100, resend=False, max_overhead=0), side_by_side(straggling))
    sent = rig.play(3, video=FLOWS[name][0]())["video"]
    rig.wait(1)
    dropped = rig.destination.drops["out_of_order"]
    if name == "MPEG-TS":
        assert list(rig.delivered) == [each for each in sent if each in rig.delivered]
        assert dropped == len(rig.missing()) > 0
    else:
        assert (rig.missing(), dropped) == ([], 0)
        assert list(rig.delivered) != sent


def test_a_wrong_guess_costs_only_delay_and_is_taken_back():
    straggling = link("none", 20, reorder=0.3, reorder_delay=0.15)
    rig = Flows(tuning(100, resend=False, max_overhead=0), side_by_side(link("none", 20)))
    rig.play(0.2, flow=ts())
    rig.paths[0].there.start_over(straggling)
    rig.play(1, flow=noise(1316))
    rig.wait(1)
    assert not rig.missing()
    assert [each["deliver"] for each in rig.chosen()] == ["early"]


def test_the_choice_and_the_order_outlast_a_change_of_terms():
    rig = Flows(tuning(200), link("ms:24,300", 10), link("none", 10))
    flow = srt(noise(1316))
    sent = rig.play(1, video=flow)["video"][5:]
    rig.source.change_terms(fixed(), rig.now)
    sent += rig.play(1, video=flow)["video"]
    rig.wait(1)
    assert rig.came(sent) == sent


@pytest.mark.parametrize("delivery", ["auto", "ordered"])
@pytest.mark.parametrize(
    ("slow_ms", "jitter_ms", "dead_seconds", "rate"),
    [(300, 0, 6, 300), (300, 0, 0.6, 300), (230, 15, 3, 300), (700, 5, 4, 100), (400, 0, 3, 10)],
)
@pytest.mark.sweep
def test_the_return_from_a_slow_path_drops_nothing(
    delivery, slow_ms, jitter_ms, dead_seconds, rate
):
    paths = [link("none", 15, both_ways=True), link("none", slow_ms, jitter_ms)]
    rig = Flows(tuning(200), Topology([paths], metered=[1]), delivery=delivery)
    rig.wait(3)
    flow = ts()
    sent = rig.play(1, rate, video=flow)["video"]
    rig.paths[0].there.cut(dead_seconds, rig.now)
    sent += rig.play(dead_seconds - 0.1, rate, video=flow)["video"]
    returning = rig.play(3, rate, video=flow)["video"]
    rig.wait(1)
    assert rig.destination.drops["out_of_order"] == 0
    assert rig.came(returning) == returning
    assert max(rig.delays(since=rig.now - 2)) < 0.016
