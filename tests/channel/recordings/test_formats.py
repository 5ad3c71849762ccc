"""Bytes, G.192, irtt and captures, and the limits that hold for every file."""

import gzip
import io
import json
import struct
from contextlib import suppress

import dpkt
import numpy as np
import pytest
from burstline import UsageError
from burstline.channel.recordings import read_trace
from burstline.channel.recordings.trace import MAX_PACKETS

LOST = [False, True, True, False, False, False, True, False, False, False]
KEPT = [number for number, lost in enumerate(LOST) if not lost]
FLAGS = [0x6B20 if lost else 0x6B21 for lost in LOST]


def irtt(*fates):
    trips = [{"seqno": n, "lost": fate, "delay": {}} for n, fate in enumerate(fates)]
    config = {"params": {"interval": 2_500_000}}
    return json.dumps({"config": config, "round_trips": trips}).encode()


def rtp(number, ssrc=0xABCD, payload_type=8):
    return struct.pack("!BBHII", 0x80, payload_type, number % 65536, 160, ssrc) + bytes(20)


def in_ipv4(payload):
    udp = dpkt.udp.UDP(sport=5004, dport=5006, ulen=8 + len(payload), data=payload)
    return bytes(dpkt.ip.IP(src=b"\xc0\0\2\1", dst=b"\xc0\0\2\2", p=17, data=udp))


def in_ipv6(payload):
    udp = dpkt.udp.UDP(sport=5004, dport=5006, ulen=8 + len(payload), data=payload)
    return bytes(dpkt.ip6.IP6(src=bytes(16), dst=bytes(16), nxt=17, plen=len(udp), data=udp))


LINKS = {
    "Ethernet": (1, lambda payload: bytes(12) + b"\x08\0" + in_ipv4(payload)),
    "VLAN": (1, lambda payload: bytes(12) + b"\x81\0\0\5\x86\xdd" + in_ipv6(payload)),
    "short snapshot": (1, lambda payload: (bytes(12) + b"\x08\0" + in_ipv4(payload))[:56]),
    "any": (113, lambda payload: bytes(14) + b"\x08\0" + in_ipv4(payload)),
    "any, version 2": (276, lambda payload: b"\x08\0" + bytes(18) + in_ipv4(payload)),
    "loopback": (0, lambda payload: b"\2\0\0\0" + in_ipv4(payload)),
    "raw": (101, in_ipv6),
}


def capture(packets, container=dpkt.pcap, link=LINKS["Ethernet"]):
    """`packets` pairs a time, in steps of 20 ms, with a UDP payload."""
    file = io.BytesIO()
    writer = container.Writer(file, linktype=link[0])
    for step, payload in packets:
        writer.writepkt(link[1](payload), 1.7e9 + step / 50)
    return file.getvalue()


CALL = [(n, rtp(65533 + n)) for n in KEPT]
SAME_LOSSES = {
    "bytes": bytes(LOST),
    "G.192": struct.pack("<10H", *FLAGS),
    "G.192 big-endian": struct.pack(">10H", *FLAGS),
    "G.192 bytes": bytes(flag & 0xFF for flag in FLAGS),
    "G.192 bitstream": b"".join(struct.pack("<4H", flag, 2, 0x7F, 0x81) for flag in FLAGS),
    "irtt": irtt(*(str(lost).lower() for lost in LOST)),
    "irtt with booleans": irtt(*LOST),
    "pcap": capture(CALL),
    "pcapng": capture(CALL, dpkt.pcapng),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzipped"])
@pytest.mark.parametrize("content", SAME_LOSSES.values(), ids=SAME_LOSSES)
def test_every_format_gives_the_same_losses(read, content, pack):
    assert read(pack(content)).lost.tolist() == LOST


@pytest.mark.parametrize("content", SAME_LOSSES.values(), ids=SAME_LOSSES)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, content):
    random = np.random.default_rng(0)
    for place in random.integers(len(content), size=40):
        changed = content[:place] + random.bytes(1) + content[place + 1 :]
        for damaged in (content[:place], changed):
            with suppress(UsageError):
                assert len(read(damaged).lost)


def test_irtt_tells_the_directions_apart(read):
    log = irtt("false", "true_up", "true_down", "true")
    assert read(log).interval_ms == 2.5
    assert read(log, direction="both").lost.tolist() == [False, True, True, True]
    assert read(log, direction="up").lost.tolist() == [False, True, False, False]
    assert read(log, direction="down").lost.tolist() == [False, False, True, False]
    with pytest.raises(UsageError, match="--direction both"):
        read(irtt("false", "true"), direction="up")


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_rtp_on_each_link(read, link):
    trace = read(capture(CALL, link=link))
    assert (trace.lost.tolist(), trace.interval_ms) == (LOST, 20)


def test_rtp_among_copies_late_packets_and_other_traffic(read):
    reports = [(n, rtp(n, payload_type=200)) for n in range(9)]
    lookalikes = [(n, rtp(7000 * n, ssrc=1)) for n in range(9)]
    call = [CALL[1], CALL[0], *CALL[2:], CALL[3]]
    assert read(capture([*reports, *call, *lookalikes, (9, b"hi")])).lost.tolist() == LOST


def test_two_rtp_streams_need_a_choice(read):
    both = capture([*CALL, *((n, rtp(n, ssrc=7)) for n in range(6))])
    with pytest.raises(UsageError, match=r"--stream.* 2 is SSRC 0x00000007"):
        read(both)
    assert read(both, stream="0xABCD").lost.tolist() == LOST
    assert read(both, stream=2).lost.tolist() == [False] * 6


@pytest.mark.parametrize(("leap", "wait", "lost"), [(9000, 9000, 9000), (9000, 0, 0), (-900, 0, 0)])
def test_an_rtp_leap_is_loss_only_if_it_took_time(read, leap, wait, lost):
    packets = [(n + wait * (n > 5), rtp(n + leap * (n > 5))) for n in range(12)]
    trace = read(capture(packets))
    assert (len(trace.lost), trace.lost.sum()) == (12 + lost, lost)


def test_a_capture_cut_short_is_read_up_to_the_cut(read):
    trace = read(capture(CALL) + bytes(5))
    assert trace.lost.tolist() == LOST
    assert "cut short" in trace.notes[0]


REFUSALS = {
    "stray byte": (bytes(5000) + b"\7", "byte 5000 is 0x07"),
    "wide integers": (np.array(LOST * 9, np.int32).tobytes(), "every second byte"),
    "stray word": (struct.pack("<11H", *FLAGS, 0x1234), "frame 11 starts with 0x1234"),
    "other JSON": (b'{"end": {}}', "no list of round_trips"),
    "cut JSON": (irtt("false")[:-4], "cut short"),
    "unknown fate": (irtt("false", "maybe"), "round trip 2 has 'maybe'"),
    "no round trips": (irtt(), "no packets"),
    "no RTP": (capture([(0, b"hello")]), "no RTP stream"),
    "radio capture": (capture(CALL, link=(127, bytes)), "link type is 127"),
    "leaps": (
        capture([(n + 60_000 * (n // 4), rtp(n + 60_000 * (n // 4))) for n in range(3600)]),
        "the limit is",
    ),
    "cut gzip": (gzip.compress(bytes(LOST))[:-6], "gzip data is cut short"),
    "gzip bomb": (gzip.compress(bytes(1 << 20)) * 10_000, "the limit for its format"),
    "noise": (bytes(range(256)), "no known kind"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_a_doubtful_file_is_refused(read, content, cause):
    with pytest.raises(UsageError, match=cause):
        read(content)


def test_a_file_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "long"
    with path.open("wb") as file:
        file.truncate(MAX_PACKETS + 1)
    with pytest.raises(UsageError, match="more than 50,000,000 bytes"):
        read_trace(path)


def test_a_path_that_cannot_be_read_is_named(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(UsageError, match=f"{path.name}: .* give a file"):
            read_trace(path)
