"""No line is dropped unsaid, totals are never taken for packets, and no file is without bound."""

import gzip
import json
import time
import tracemalloc
from datetime import datetime, timedelta

import pytest
from burstline import UsageError

PATTERN = "001100000100000000000010"
HOST = "198.51.100.7"
HEADER = f"PING {HOST} ({HOST}) 56(84) bytes of data.\n"
REPLY = "64 bytes from {host}: icmp_seq={m} ttl=60 time=8.25 ms"
ONLY_REPLY = REPLY.replace("{m}", "1")
WINDOWS, TIMEOUT = "Reply from {host}: bytes=32 time=8ms TTL=60", "Request timed out."
SUMMARY = "\n--- x ping statistics ---\n{} packets transmitted, {} received, 0% packet loss\n"
TOTALS = SUMMARY.format(24, 20)


def lines(received, lost=None):
    """A line for each packet of the pattern, a second apart. A loss may leave none."""
    start = datetime(2023, 11, 30, 23, 59, 50)
    return "".join(
        line.format(n=n, m=n + 1, host=HOST, at=start + timedelta(seconds=n)) + "\n"
        for n, digit in enumerate(PATTERN)
        if (line := lost if digit == "1" else received) is not None
    )


def digits(trace):
    return "".join(map(str, trace.lost.astype(int)))


READ = {
    "Solaris": "PING far: 56 data bytes\n"
    + lines("64 bytes from far ({host}): icmp_seq={n}. time=8. ms"),
    "Huawei": f"  PING {HOST}: 56  data bytes, press CTRL_C to break\n"
    + lines("  Reply from {host}: bytes=56 Sequence={m} ttl=9 time=8 ms", "  Request time out")
    + "  24 packet(s) transmitted\n  20 packet(s) received\n",
    "unknown words": HEADER + lines("pong {host} icmp_seq={m} after 8.25 ms"),
    "a word for a loss": HEADER + lines(REPLY, "echo reply from {host}: icmp_seq={m} timeout"),
    "fping": lines(
        "{host} : [{n}], 64 bytes, 8.25 ms (8.25 avg, 0% loss)",
        "{host} : [{n}], timed out (8.25 avg, 9% loss)",
    ),
    "older fping": lines("{host} : [{n}], 84 bytes, 8.25 ms (8.25 avg, 0% loss)")
    + f"{HOST} : xmt/rcv/%loss = 24/20/16%\n",
    "fping's list": f"{HOST} : " + lines("8.25", "-").replace("\n", " "),
    "a loop": lines("{at} " + ONLY_REPLY, "{at} FAILED"),
    "a loop of runs": lines(
        HEADER + ONLY_REPLY + SUMMARY.format(1, 1), HEADER + SUMMARY.format(1, 0)
    ),
    "a loop of first lines": lines(HEADER + ONLY_REPLY, HEADER),
    "absent numbers": "seq,ok\n" + lines("{n},1"),
    "absent numbers, by another name": "packet,ok\n" + lines("{m},1"),
    "absent round trips": "Sequence Number;RTT (ms)\n" + lines("{m};8,25"),
    "commented headings": "# seq rtt\n" + lines("{n}\t8.25"),
    "round trips alone": "rtt_ms\n" + lines("8.25", "#N/A"),
    "times of arrival": "seq,sent_ms,recv_ms\n" + lines("{n},{n}00,{n}08", "{n},{n}00,"),
    "a status": "time,host,status\n" + lines("{at},{host},Success", "{at},{host},TimedOut"),
    "a running average": "seq,avg_rtt,lost\n" + lines("{n},8.25,0", "{n},8.25,1"),
    "frames of several packets": "frame,lost\n" + lines("7,0", "7,1"),
    "words before an empty line": "".join(
        f"INFO ping: {line}\n" for line in ["", *lines(WINDOWS, TIMEOUT).split("\n")]
    ),
    "a heading that is a #": "#,lost\n" + lines("{n},0", "{n},1"),
    "exponents": "seq,lost\n" + lines("{n},0E+00", "{n},1E+00"),
    **{
        f"{cell!r} for a round trip": "seq,rtt_ms\n" + lines("{n},8.25", "{n}," + cell)
        for cell in ("", "NaN", "-1", "0", "timeout", "9999")
    },
    **{
        f"{cell} first": "rtt_ms,lost\n" + lines("8.25,0", f"{cell},1")
        for cell in ("#N/A", "#DIV/0!", "#WERT!", "#n/a", "####")
    },
}


@pytest.mark.parametrize("content", READ.values(), ids=READ)
def test_each_loss_is_in_its_place(read, content):
    assert digits(read(content)) == PATTERN


@pytest.mark.parametrize("name", ["Solaris", "fping", "fping's list", "absent round trips"])
def test_the_round_trips_are_kept(read, name):
    assert read(READ[name]).round_trips_ms.tolist() == [8 if name == "Solaris" else 8.25] * 20


@pytest.mark.parametrize(
    "stamp",
    [
        "%d.%m.%Y %H:%M:%S - ",
        "%m/%d/%Y %I:%M:%S %p ",
        "%a %b %d %H:%M:%S UTC %Y: ",
        "[%d/%b/%Y:%H:%M:%S +0100] ",
        "%Y%m%d-%H%M%S ",
        "%Y年%m月%d日 %H時%M分%S秒 ",
        "%H:%M:%S,25\n",
    ],
)
def test_any_spelling_of_the_date_gives_the_interval(read, stamp):
    at = "{at:" + stamp + "}"
    logs = [lines(at + WINDOWS, at + TIMEOUT), *[lines(at + REPLY)] * ("\n" not in stamp)]
    for trace in map(read, logs):
        assert (digits(trace), trace.interval_ms) == (PATTERN, 1000)


def test_the_losses_of_a_loop_do_not_stretch_its_interval(read):
    start = "{at}\n" + HEADER
    log = lines(start + ONLY_REPLY + SUMMARY.format(1, 1), start + SUMMARY.format(1, 0))
    assert read(log).interval_ms == 1000


def test_a_restart_after_a_few_replies_is_a_new_run(read):
    log = lines(REPLY)
    assert digits(read("".join(log.splitlines(True)[:4]) + log)) == PATTERN[:6] + PATTERN


TO_TEAR = {
    "ping": lines(REPLY) + TOTALS,
    "ping with no summary": lines("{at} " + REPLY),
    "Windows": lines("{at} " + WINDOWS, "{at} " + TIMEOUT),
    "fping": READ["older fping"],
}


@pytest.mark.parametrize("ending", ["", "\n"], ids=["runs on", "stops short"])
@pytest.mark.parametrize("log", TO_TEAR.values(), ids=TO_TEAR)
def test_a_torn_reply_spoils_nothing_and_is_noted(read, log, ending):
    whole = log.splitlines(keepends=True)
    for length in (6, 25, 35):
        trace = read("".join([*whole[:5], whole[5][:length] + ending, *whole[6:]]))
        assert digits(trace) == PATTERN
        assert any("line 6" in note for note in trace.notes)


FLAGS = "seq,rtt_ms,lost\n" + lines("{n},8.25,0", "{n},,1")
NOTED = {
    "a short row": (FLAGS.replace("\n5,8.25,0", "\n5"), "line 7, '5'"),
    "rows run together": (FLAGS.replace("\n5,8.25,0\n", "\n5,8."), "line 7, '5,8.6,8.25,0'"),
    "an empty flag": (FLAGS.replace("\n5,8.25,0", "\n5,8.25,"), "line 7, '5,8.25,'"),
    "an empty cell": (FLAGS.replace("\n0,8.25,0", "\n0,,0"), "line 2, '0,,0'"),
    "an empty row": (FLAGS.replace("\n5,", "\n,,\n5,"), "line 7, ',,'"),
    "a comment": (FLAGS.replace("\n5,", "\n#4,8.25,1\n5,"), "line 7, '#4,8.25,1'"),
    "a repeated row": (FLAGS.replace("\n5,", "\n4,8.25,0\n5,"), "repeat a number"),
    "absent rows": (READ["absent numbers"], "counted as lost: 4"),
    "a remark": (lines(REPLY).replace("\n", "\nrain starts\n", 1), "line 2, 'rain starts'"),
    "a stamp alone": (
        TO_TEAR["Windows"].replace("\n", "\n2023-11-30 23:59:50 \n", 1),
        "line 2, '2023-11-30 23:59:50'",
    ),
    "a power cut": (lines(REPLY).replace("\n", "\n" + "\0" * 40, 1), "zero bytes"),
    "an empty run": (HEADER + HEADER + lines(REPLY), "no reply and no summary"),
}


@pytest.mark.parametrize(("content", "note"), NOTED.values(), ids=NOTED)
def test_what_is_not_taken_at_its_word_gets_a_note(read, content, note):
    trace = read(content)
    assert digits(trace) == PATTERN
    assert note in " ".join(trace.notes)


def irtt(sent):
    trips = [{"lost": "false", "delay": {"rtt": 8_250_000}}] * 3
    return json.dumps({"stats": {"packets_sent": sent}, "round_trips": trips})


REFUSED = {
    "unknown replies": (HEADER + lines("64 bytes from {host}: no. {m}, 8 ms"), "line 2, '64 bytes"),
    "no known reply": (HEADER + lines("{host} icmp_seq={m} is fine"), "line 2, '198"),
    "an unknown counter": (lines("Reply[{m}] from {host}: time=8ms"), "a number skips"),
    "a filtered loop": (lines("{at} " + ONLY_REPLY), "ping -c 1"),
    "a filtered Windows log": (lines("{at} " + WINDOWS), "time stamps skip"),
    "a sign for a loss": (lines(WINDOWS, "*"), r"line 3, '\*'"),
    "a word for a loss": (lines(WINDOWS, "Fehler:"), "line 3, 'Fehler:'"),
    "mostly other lines": (lines(REPLY) + "fan is on\n" * 200, "line 21, 'fan is on'"),
    "too few replies": (lines(REPLY) + SUMMARY.format(24, 23), "23 replies, but 20"),
    "too many replies": (lines(REPLY, REPLY) + TOTALS, "20 replies, but 24"),
    "irtt's stats": (irtt(sent=5), "5 packets, but 3"),
    "a table's total": (FLAGS + "Total,,7\n", "is 7, but the column adds up to 4"),
    "unnamed numbers": (lines("{m},0"), "numbers in column 1 skip"),
    "absent times": ("time,lost\n" + lines("{at},0"), "times skip"),
    "two hosts": ("host,lost\n" + lines("a,0\nb,0", "a,1\nb,0"), "mixes 'a' and 'b'"),
    "no round trip at all": ("seq,rtt_ms\n" + lines("{n},"), "has no value"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_accounted_for_is_refused(read, content, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


def totals(heading, cell):
    return f"second,{heading},lost\n" + lines(f"{{n}},{cell},0", f"{{n}},{cell},1")


NOT_PACKETS = {
    "SRT": "Time,pktRecv,pktRcvLoss,pktSndLoss\n" + lines("{n},90,0,0", "{n},89,1,0"),
    "SRT's": '{"sid":5,"time":9,"link":{"rtt":8},"recv":{"packetsLost":1}}\n',
    "iperf3": '{"start":{"test_start":{"protocol":"UDP"}},"intervals":[]}',
    "iperf": lines("[  5]   {n}.00-{m}.00  sec  9 KBytes  74 Kbits/sec  0.1 ms  0/9 (0%)"),
    "mtr": f"HOST: here   Loss%   Snt   Last\n  1.|-- {HOST}  0.0%  9  8.2\n",
    "mtr's raw": f"x 0 33000\nh 0 {HOST}\np 0 8250 33000\n",
    "Starlink": "utc,pop_ping_drop_rate,obstructed\n" + lines("{at},0.0,0", "{at},1.0,1"),
    "fping": f"{HOST} : xmt/rcv/%loss = 24/20/16%\n",
    "ping": lines("{at} 9 packets transmitted, 9 received, 0% packet loss"),
    "'sent'": totals("sent", 50),
    "'pkts_out'": totals("pkts_out", 50),
    "'received'": totals("received", 50),
    "'bitrate'": totals("bitrate", 900),
    "'avg_rtt'": totals("avg_rtt", 8.25),
    "'loss_pct'": "second,loss_pct,roaming\n" + lines("{n},0,0", "{n},1,1"),
    "'loss'": "second,loss\n" + lines("{n},0", "{n},0.25"),
    "'hop'": "hop,lost\n" + lines("{m},0", "{m},1"),
}


@pytest.mark.parametrize(("name", "content"), NOT_PACKETS.items(), ids=NOT_PACKETS)
def test_totals_are_named_and_no_column_is_offered(read, name, content):
    with pytest.raises(UsageError, match=f"{name}.*record each packet instead") as refusal:
        read(content)
    assert "--column" not in str(refusal.value)


@pytest.mark.parametrize(("name", "column"), [("SRT", 4), ("'sent'", 3), ("'loss_pct'", 2)])
def test_no_choice_of_column_makes_packets_of_totals(read, name, column):
    with pytest.raises(UsageError, match="totals"):
        read(NOT_PACKETS[name], column=column)


def test_a_named_column_vouches_for_rows_that_carry_a_rate(read):
    assert digits(read(NOT_PACKETS["'bitrate'"], column="lost")) == PATTERN


def test_a_log_on_one_line_is_refused_at_once(read):
    log = lines(REPLY).replace("\n", " ") * 20_000
    start = time.process_time()
    with pytest.raises(UsageError, match="line 1 is longer than"):
        read(log)
    assert time.process_time() - start < 5


@pytest.mark.parametrize(
    "opening",
    ["[", '{"round_trips":[', '{"round_trips":[{"x":[', '{"round_trips":[],"x":['],
)
def test_json_takes_little_more_memory_than_its_text(read, opening):
    text = opening.encode() + b"{}," * 10_000_000
    packed = gzip.compress(text, 1)
    tracemalloc.start()
    try:
        with pytest.raises(UsageError, match=r"irtt|JSON"):
            read(packed)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3 * len(text)


def test_endless_comments_are_refused(read):
    with pytest.raises(UsageError, match="hold no packet"):
        read("0\n1\n" * 70_000 + "#\n" * 2_000_000)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("cell", ["hand\nover", "hand\n", "a\nb,c;d\te\n", 'say ""x""\n2,3;4\t5'])
def test_a_quoted_cell_may_run_over_several_lines(read, cell, delimiter):
    rows = [(n, int(n % 9 == 0), f'"{cell}"' if n == 110 else "") for n in range(1000)]
    lines = (delimiter.join(map(str, row)) + "\n" for row in [("seq", "lost", "note"), *rows])
    assert read("".join(lines)).lost.tolist() == [n % 9 == 0 for n in range(1000)]


@pytest.mark.parametrize(
    ("reply", "some_whole"),
    [("reply 10.0.0.1 1.23 ms", True), ("OK 1.23 ms", False), ("up", False), ("1.23", False)],
)
def test_a_script_that_rewords_the_replies_is_never_read_as_loss(read, reply, some_whole):
    def run(received):
        return (
            "PING 10.0.0.1 (10.0.0.1) 56(84) bytes of data.\n"
            + "64 bytes from 10.0.0.1: icmp_seq=1 ttl=64 time=1.23 ms\n" * received
            + f"--- 10.0.0.1 ping statistics ---\n1 packets transmitted, {received} received\n"
        )

    lines = [f"2026-01-01 00:00:{n:02} {reply}\n" if n % 5 else run(0) for n in range(50)]
    with pytest.raises(UsageError, match=r"look like replies|reworded"):
        read("".join(lines) + run(1) * some_whole)
