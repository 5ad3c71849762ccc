"""Ping logs from each system, with what real ones have in them."""

import numpy as np
import pytest
from burstline import UsageError
from burstline.channel.recordings import read_trace

HOST = "192.0.2.1"
LINUX = f"PING {HOST} ({HOST}) 56(84) bytes of data.\n"
BSD = f"PING {HOST} ({HOST}): 56 data bytes\n"
REPLY = f"64 bytes from {HOST}: icmp_seq={{}} ttl=57 time=20.1 ms\n"


@pytest.fixture
def read(tmp_path):
    def read(*parts, encoding="utf-8", **options):
        path = tmp_path / "ping.log"
        path.write_bytes("".join(parts).encode(encoding))
        return read_trace(path, **options)

    return read


def replies(*numbers, line=REPLY):
    return "".join(line.format(number) for number in numbers)


def stamped(numbers, stamp):
    return "".join(stamp(number) + REPLY.format(number % 65536) for number in numbers)


def summary(sent, received, ending=" received, 1% packet loss"):
    return f"\n--- {HOST} ping statistics ---\n{sent} packets transmitted, {received}{ending}\n"


def digits(trace):
    return "".join(map(str, trace.lost.astype(int)))


BSD_END = " packets received, 57.1% packet loss"
SYSTEMS = {
    "Linux": LINUX + replies(2, 3, 5) + summary(7, 3),
    "Linux, no header": replies(2, 3, 5) + summary(7, 3),
    "Linux, errors": LINUX
    + "no answer yet for icmp_seq=1\nno answer yet for icmp_seq=2\n"
    + replies(2, 3)
    + "From 192.0.2.9 icmp_seq=4 Destination Host Unreachable\n"
    + replies(5)
    + "From 192.0.2.9 icmp_seq=6 Time to live exceeded\nno answer yet for icmp_seq=7\n",
    "Linux, IPv6": "PING fe80::1%eth0(fe80::1%eth0) 56 data bytes\n"
    + replies(2, 3, 5, line=REPLY.replace(HOST, "fe80::1%eth0"))
    + summary(7, 3),
    "Linux, Chinese": f"PING {HOST} ({HOST}) 56(84) 字节的数据。\n"
    + replies(2, 3, 5, line=f"64 字节 来自 {HOST}: icmp_seq={{}} ttl=57 时间=20.1 毫秒\n")
    + f"--- {HOST} ping 统计 ---\n已发送 7 个包\uff0c 已接收 3 个包, 57% 包丢失, 耗时 6009 毫秒\n",
    "late, doubled and damaged": LINUX
    + replies(3, 2, 5)
    + replies(3, line=REPLY.replace("\n", " (DUP!)\n"))
    + replies(4, line=REPLY.replace("\n", " (BAD CHECKSUM!)\n"))
    + summary(7, 3, " received, +1 duplicates, 57% packet loss"),
    "macOS": BSD
    + "Request timeout for icmp_seq 0\nRequest timeout for icmp_seq 1\n"
    + replies(1, 2, 4)
    + summary(7, 3, BSD_END),
    "macOS ping6": "PING6(56=40+8+8 bytes) 2001:db8::2 --> 2001:db8::1\n"
    + replies(1, 2, 4, line="16 bytes from 2001:db8::1, icmp_seq={} hlim=57 time=9.8 ms\n")
    + summary(7, 3, BSD_END),
    "BusyBox": BSD + replies(1, 2, 4, line=REPLY.replace("icmp_", "")) + summary(7, 3, BSD_END),
}


@pytest.mark.parametrize("log", SYSTEMS.values(), ids=SYSTEMS)
def test_losses_at_the_start_middle_and_end(read, log):
    assert digits(read(log)) == "1001011"


@pytest.mark.parametrize("log", SYSTEMS.values(), ids=SYSTEMS)
def test_prefixes_and_other_lines_change_nothing(read, log):
    prefix = "05-01 12:00:00.000  812  830 I PING    : "
    lines = (f"{prefix}{line}\r\nwifi: seq=9 battery 80% ok\r\n" for line in log.splitlines())
    assert digits(read(*lines, encoding="utf-16")) == "1001011"


def test_a_run_with_no_reply_is_all_lost(read):
    assert digits(read(LINUX, summary(3, 0))) == "111"


def test_a_log_cut_at_the_top_starts_at_its_first_line(read):
    assert digits(read(replies(501, 503), summary(503, 490))) == "010"


def test_the_sequence_wraps_through_loss_and_reordering(read):
    assert digits(read(replies(65533, 0, 65535, 2))) == "010010"
    assert digits(read(replies(65535), "Request timeout for icmp_seq 65536\n", replies(1))) == "010"


def test_a_long_log_wraps_many_times(read):
    lost = np.random.default_rng(1).random(140_000) < 0.1
    lost[60_000:100_000] = True
    numbers = (np.flatnonzero(~lost) + 1) % 65536
    trace = read(LINUX, replies(*numbers), summary(len(lost), len(numbers)))
    assert np.array_equal(trace.lost, lost)


def test_runs_are_joined(read):
    trace = read(LINUX, replies(1, 3), summary(4, 2), LINUX, replies(2), LINUX, replies(1))
    assert digits(trace) == "0101" + "10" + "0"
    assert "3 runs are joined end to end." in trace.notes


@pytest.mark.parametrize("first", [range(1, 9), range(40_000, 40_008)])
def test_a_restart_without_a_header_is_a_new_run(read, first):
    assert digits(read(replies(*first, 1, 2, 4, 5))) == "00000000" + "00100"


def test_two_hosts_need_a_choice(read):
    log = LINUX + replies(1, 3) + (LINUX + replies(2)).replace(HOST, "192.0.2.2")
    with pytest.raises(UsageError, match=r"--stream: 1 is '192\.0\.2\.1', 2 is"):
        read(log)
    assert digits(read(log, stream=HOST)) == "010"
    assert digits(read(log, stream=2)) == "10"


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (LINUX, "no replies and no summary"),
        pytest.param("PING a (" + "a) " * 80_000, "no known format", id="endless header"),
        (LINUX + summary(9, 8), "without -q"),
        (replies(1) + replies(1).replace(HOST, "192.0.2.2"), "mixes replies"),
        (LINUX + replies(1, 4_000_000_000), "the limit is"),
        (LINUX + replies(1) + summary(10**12, 1), "the limit is"),
        (
            "".join(
                LINUX + replies(1, 2) + summary(2, 2, f" received, 0% loss, time {ms}ms")
                for ms in (10, 1000)
            ),
            "intervals from 10 to 1000 ms",
        ),
    ],
)
def test_a_doubtful_log_is_refused(read, log, cause):
    with pytest.raises(UsageError, match=cause):
        read(log)


def test_the_interval_comes_from_stamps_or_the_summary(read):
    numbers = [n for n in range(1, 200) if n % 7]
    assert read(stamped(numbers, lambda n: f"[{1.7e9 + n / 50:.6f}] ")).interval_ms == 20
    over_midnight = stamped(numbers, lambda n: f"{np.datetime64('2024-05-01T23:59:00') + n} ")
    assert read(over_midnight).interval_ms == 1000
    timed = summary(3, 2, " received, 33.3% packet loss, time 400ms")
    assert read(LINUX, replies(1, 3), timed).interval_ms == 200
    assert read(LINUX, replies(1, 3)).interval_ms is None


def test_a_pause_is_noted_and_does_not_stretch_the_interval(read):
    trace = read(stamped(range(1, 200), lambda n: f"[{1.7e9 + n / 50 + 900 * (n > 99):.6f}] "))
    assert trace.interval_ms == 20
    assert any("pause" in note for note in trace.notes)


# The header, a reply, a timeout, a router's error, the summary, and the console's code page.
WINDOWS = {
    "English": (
        f"Pinging example.net [{HOST}] with 32 bytes of data:",
        f"Reply from {HOST}: bytes=32 time<1ms TTL=57",
        "Request timed out.",
        "Reply from 192.0.2.9: Destination host unreachable.",
        f"Ping statistics for {HOST}:\n    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),",
        "cp437",
    ),
    "IPv6": (
        "Pinging fe80::1%12 with 32 bytes of data:",
        "Reply from fe80::1%12: time=3ms ",
        "General failure.",
        "Destination host unreachable.",
        "Ping statistics for fe80::1%12:\n"
        "    Packets: Sent = 5, Received = 2, Lost = 3 (60% loss),",
        "utf-16",
    ),
    "German": (
        f"Ping wird ausgeführt für {HOST} mit 32 Bytes Daten:",
        f"Antwort von {HOST}: Bytes=32 Zeit=12ms TTL=57",
        "Zeitüberschreitung der Anforderung.",
        "Antwort von 192.0.2.9: Zielhost nicht erreichbar.",
        f"Ping-Statistik für {HOST}:\n"
        "    Pakete: Gesendet = 5, Empfangen = 3, Verloren = 2\n    (40% Verlust),",
        "cp850",
    ),
    "French": (
        f"Envoi d'une requête 'Ping'  {HOST} avec 32 octets de données\u00a0:",
        f"Réponse de {HOST}\u00a0: octets=32 temps=12 ms TTL=57",
        "Délai d'attente de la demande dépassé.",
        "Réponse de 192.0.2.9\u00a0: Impossible de joindre l'hôte de destination.",
        f"Statistiques Ping pour {HOST}:\n"
        "    Paquets : envoyés = 5, reçus = 3, perdus = 2 (perte 40%),",
        "cp850",
    ),
    "Chinese": (
        f"正在 Ping {HOST} 具有 32 字节的数据:",
        f"来自 {HOST} 的回复: 字节=32 时间=12ms TTL=57",
        "请求超时。",
        "来自 192.0.2.9 的回复: 无法访问目标主机。",
        f"{HOST} 的 Ping 统计信息:\n"
        "    数据包: 已发送 = 5\uff0c已接收 = 3\uff0c丢失 = 2 (40% 丢失)",
        "gbk",
    ),
}


@pytest.mark.parametrize("prefix", ["", "01.05.2024 12:00:07 - "])
@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("language", WINDOWS)
def test_windows_in_each_language(read, language, finished, prefix):
    header, reply, timeout, error, totals, encoding = WINDOWS[language]
    lines = ["", header, timeout, reply, error, reply, timeout, ""]
    lines += totals.split("\n") if finished else []
    trace = read(*(f"{prefix}{line}\r\n" for line in lines), encoding=encoding)
    assert (trace.format, digits(trace)) == ("Windows ping", "10101")


def test_windows_words_that_are_not_known_are_settled_by_the_summary(read):
    header, reply, _, _, totals, _ = WINDOWS["German"]
    log = "\n".join([header, reply, "Unbekannt.", reply, reply, "Unbekannt.", "", ""])
    assert digits(read(log, totals)) == "01001"
    assert digits(read(log, totals.replace("= 5", "= 3"))) == "000"
    with pytest.raises(UsageError, match=r"line 3, 'Unbekannt\.', may or may not"):
        read(log)


def test_windows_summary_is_checked_against_the_lines(read):
    header, reply, timeout, _, totals, _ = WINDOWS["English"]
    interrupted = [header, reply, "moved upstairs", timeout, reply, reply, totals, "Control-C"]
    assert digits(read("\n".join(interrupted))) == "01001"
    with pytest.raises(UsageError, match="counts 5 requests, but 1 are listed"):
        read("\n".join([header, reply, totals]))
