"""0s and 1s as text and in tables, however they were saved."""

import gzip

import numpy as np
import pytest
from burstline import UsageError

PATTERN = "0011000100000010"
LINES = "".join(f"{digit}\n" for digit in PATTERN)


def digits(trace):
    return "".join(map(str, trace.lost.astype(int)))


def table(heading, row):
    return heading + "".join(
        row.format(n=n, ms=20 * n, lost=int(digit), ok=1 - int(digit), word=digit == "1") + "\n"
        for n, digit in enumerate(PATTERN)
    )


SAME_PATTERN = {
    "one a line": LINES,
    "one run": PATTERN,
    "wrapped runs": f"{PATTERN[:10]}\n{PATTERN[10:]}\n",
    "groups": f"{PATTERN[:8]} {PATTERN[8:]}",
    "one row": ", ".join(PATTERN),
    "a list": f"[{','.join(PATTERN)}]",
    "byte-order mark": LINES.encode("utf-8-sig"),
    "two marks": LINES[:8].encode("utf-8-sig") + LINES[8:].encode("utf-8-sig"),
    "PowerShell": LINES.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 LE unmarked": LINES.encode("utf-16-le"),
    "UTF-16 BE unmarked": LINES.encode("utf-16-be"),
    "UTF-32": LINES.encode("utf-32"),
    "CR": LINES.replace("\n", "\r"),
    "gzipped": gzip.compress(LINES.encode("utf-16")),
    "title": "Büro, run 1 of 10\n\n".encode("cp1252") + LINES.encode(),
    "comments": f"# run 1\n{LINES[:8]}# 10 more\n{LINES[8:]}",
    "blank lines": LINES.replace("\n", " \n\n"),
    "semicolons": LINES.replace("\n", ";\n"),
    "quotes": table('"lost"\n', '"{lost}"'),
    "heading says received": table("received\n", "{ok}"),
    "legend says received": table("# 0 = lost, 1 = ok\n", "{ok}"),
    "numpy floats": table("", "{lost:.18e}"),
    "log prefix": table("", "2024-05-01 12:00:{n:02} INFO {lost}"),
    "prefixed runs": f"12:00:00 INFO {PATTERN[:10]}\n12:00:01 INFO {PATTERN[10:]}\n",
    "CSV": table("seq,lost\n", "{n},{lost}"),
    "CSV without headings": table("", "{n},{lost}"),
    "CSV with a title": table("Office link\n\nseq,lost\n", "{n},{lost}") + ",\n",
    "CSV with a second flag": table("marker,is_lost\n", "{ok},{lost}"),
    "CSV of words": table("seq,Dropped\n", "{n},{word}"),
    "CSV of arrivals": table("seq,received\n", "{n},{ok}"),
    "CSV with a quoted comma": table("place,lost\n", '"here, there",{lost}'),
    "commented headings": table("# seq received\n", "{n} {ok}"),
    "decimal commas": table("sep=;\nrtt;lost\n", "{n},1;{lost}"),
    "tabs": table("seq\tlost\n", "{n}\t{lost}"),
    "pandas": table(",0\n", "{n},{lost}"),
}


@pytest.mark.parametrize("content", SAME_PATTERN.values(), ids=SAME_PATTERN)
def test_every_spelling_gives_the_same_losses(read, content):
    assert digits(read(content)) == PATTERN


REFUSALS = {
    "empty": (" \n", "empty"),
    "prose": ("Dear diary,\nnothing was lost.\n", "no known format"),
    "delays": ("12.5\n13.1\n1\n40.2\n", "no known format"),
    "numbers": ("10\n1\n11\n0\n", "numbers such as 10"),
    "stray value": (f"{LINES}2\n{LINES}", "line 17 is '2'"),
    "stray first value": (f"2\n{LINES}", "line 1 is '2'"),
    "mostly ones": (table("", "{ok}"), "--one-means"),
    "two bare flags": (table("", "{lost},{ok}"), "--column"),
    "unrelated flag": (table("seq,marker\n", "{n},{lost}"), r"--column .* 2 \('marker'\)"),
    "no flags": (table("ms;rtt\n", "{ms};7.5"), "no column of 0s and 1s"),
    "bad cell": (table("seq,lost\n", "{n},{lost}") + "16,n/a\n", "line 18 has 'n/a'"),
    "bad first cell": (table("seq,lost\n0,?\n", "{n},{lost}"), r"line 2 has '\?'"),
    "short rows": (table("seq,lost\n", "{n},{lost}") + "16\n17\n18\n", "first is line 18, '16'"),
    "mixed encodings": (LINES.encode() * 9 + LINES.encode("utf-16"), "in one encoding"),
    "workbook": (b"PK\x03\x04" + bytes(30), "save the sheet as CSV"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_a_doubtful_file_is_refused_in_one_line(read, content, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


def test_options_settle_what_the_file_does_not(read):
    two_flags = table("a,b\n", "{ok},{lost}")
    assert digits(read(two_flags, column="B")) == PATTERN
    assert digits(read(two_flags, column=1, one_means="received")) == PATTERN
    assert np.all(read("1\n1\n", one_means="lost").lost)
    with pytest.raises(UsageError, match="no single column is 'c'"):
        read(two_flags, column="c")


@pytest.mark.parametrize(
    ("heading", "row", "interval_ms"),
    [
        ("time_ms,lost\n", "{ms},{lost}", 20),
        ("Time (s);lost\n", "0,{ms:03};{lost}", 20),
        ("at,lost\n", "2024-05-01T12:00:00.{ms:03}Z,{lost}", 20),
        ("time,lost\nms,-\n", "{ms},{lost}", 20),
        ("time_ms,lost\n-40,0\n,1\n", "{ms},{lost}", 20),
        ("time_ms,lost\nms,-\n", "{ms} ms,{lost}", 20),
        ("time,lost\n", "{ms},{lost}", None),
        ("rtt_ms,lost\n", "{ms},{lost}", None),
    ],
)
def test_a_time_column_gives_the_interval_only_with_its_unit(read, heading, row, interval_ms):
    assert read(table(heading, row)).interval_ms == interval_ms


def test_the_files_interval_wins_and_says_so(read):
    assert read(LINES, interval_ms=5).interval_ms == 5
    trace = read(table("time_ms,lost\n", "{ms},{lost}"), interval_ms=5)
    assert trace.interval_ms == 20
    assert "in place of --interval-ms" in trace.notes[-1]


def test_an_option_for_another_format_is_noted(read):
    assert "--direction does not apply" in read(LINES, direction="up").notes[-1]
