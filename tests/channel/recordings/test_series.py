"""Recordings of capacity and of delay."""

import gzip

import pytest
from burstline import UsageError
from burstline.channel.recordings import series


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "recording").write_bytes(content)
        return tmp_path / "recording"

    return save


@pytest.mark.parametrize(
    "content",
    [
        b"0\n7\n7\n12",
        b"\n# uplink\r\n 0\r\n7 \r\n7\r\n12\r\n\r\n",
        "0\n7\n7\n12\n".encode("utf-16"),
        gzip.compress(b"0\n7\n7\n12\n", mtime=0),
    ],
    ids=["plain", "windows", "utf-16", "gzip"],
)
def test_they_are_read_however_they_were_saved(saved, content):
    assert list(series.read_opportunities(saved(content))) == [0, 7, 7, 12]
    assert list(series.read_delays(saved(content), 1e-3)) == pytest.approx([0, 0.007, 0.007, 0.012])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no numbers"),
        (b"# nothing", "no numbers"),
        (b"0\n0\n", "lasts no time"),
        (b"5\n4\n", "line 2 goes back"),
        (b"1\n2.5\n", "line 2 is '2.5'"),
        (b"1\n\n2\n", "line 2 is empty"),
        (b"1700000000000\n", "over a day"),
        (b"9" * 5000, "line 1 is"),
        (b"\x01\x02\x03", "not plain text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_capacity_recording_is_explained(saved, content, cause):
    with pytest.raises(UsageError, match=f"recording: .*{cause}"):
        series.read_opportunities(saved(content))


@pytest.mark.parametrize(
    ("content", "unit", "cause"),
    [
        (b"32349962\n", 1e-3, "check the unit"),
        (b"32.3\n", 1e-9, "check the unit"),
        (b"31,5\n", 1e-3, "line 1 is '31,5'"),
        (b"3\n-1\n", 1e-3, "line 2 is '-1'"),
        (b"nan\n", 1e-3, "line 1 is 'nan'"),
    ],
)
def test_a_bad_delay_recording_is_explained(saved, content, unit, cause):
    with pytest.raises(UsageError, match=cause):
        series.read_delays(saved(content), unit)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES"])
def test_a_recording_has_bounds(saved, monkeypatch, limit):
    monkeypatch.setattr(series, limit, 100)
    with pytest.raises(UsageError, match="shorter part"):
        series.read_opportunities(saved(gzip.compress(b"1\n" * 101)))
