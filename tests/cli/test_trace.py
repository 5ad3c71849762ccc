"""`burstline trace`, on small files and on recordings of real links where those are at hand."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from burstline.cli.main import main

RECORDED = Path(__file__).resolve().parents[3] / "shared" / "traces"


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "link.txt"
    path.write_text("0000111000000100\n")
    return str(path)


def report(capsys, *words):
    assert main(["trace", "--json", *words]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_has_the_counts_lengths_and_model(capsys, recording):
    result = report(capsys, recording, "--interval-ms", "10")
    assert (result["packets"], result["lost"], result["loss_rate"]) == (16, 4, 0.25)
    assert (result["bursts"]["packets"]["max"], result["gaps"]["ms"]["max"]) == (3, 60)
    assert result["gilbert_elliott"]["spec"] == "gemodel:16.67,50,100,0"
    assert report(capsys, recording)["bursts"]["ms"] is None


def test_the_report_has_a_spec_to_paste(capsys, recording):
    assert main(["trace", recording]) == 0
    printed = capsys.readouterr().out
    assert "4 (25.00%)" in printed
    assert "--loss gemodel:16.67,50,100,0" in printed


def test_loss_that_two_states_cannot_describe_is_pointed_out(capsys, recording):
    Path(recording).write_text(("1" * 10 + "0" * 90) * 40)
    assert "poorly" in report(capsys, recording)["notes"][-1]
    Path(recording).write_text("".join(random.Random(1).choices("01", (9, 1), k=4000)))
    assert "poorly" not in report(capsys, recording)["notes"][-1]


def test_irtt_is_shown_for_each_direction(capsys, tmp_path):
    fates = ["false", "true_up", "true_up", "true_down"]
    path = tmp_path / "irtt.json"
    trips = [{"seqno": number, "lost": fate} for number, fate in enumerate(fates)]
    path.write_text(json.dumps({"round_trips": trips}))
    assert main(["trace", str(path)]) == 0
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert all(row in rows for row in (["lost", "3"], ["up", "2"], ["down", "1"]))
    assert report(capsys, str(path), "--direction", "down")["lost"] == 1


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("digits", ["0000111000000100", "0000"])
def test_a_plot_replaces_a_file_only_when_forced(capsys, recording, tmp_path, digits):
    pytest.importorskip("matplotlib")
    Path(recording).write_text(digits)
    picture = tmp_path / "link.png"
    picture.write_text("mine")
    command = ["trace", recording, "--interval-ms", "10", "--plot", str(picture)]
    assert (main(command), picture.read_text()) == (2, "mine")
    assert main([*command, "--force"]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_options_import_nothing_heavy():
    script = "import sys, burstline.cli.options.trace; print({'numpy', 'dpkt'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.skipif(not RECORDED.is_dir(), reason="the recordings are not part of the project")
@pytest.mark.parametrize(
    ("name", "packets", "lost", "interval_ms"),
    [
        ("wifi-20.txt", 360010, pytest.approx(0.0050 * 360010, abs=18), None),
        ("wifi-40.txt", 364360, pytest.approx(0.0121 * 364360, abs=18), None),
        ("wifi-70.txt", 360010, pytest.approx(0.0359 * 360010, abs=18), None),
        ("teams-1214.txt", 468, 117, None),
        ("teams-2307.txt", 468, 31, None),
        ("starlink-ping.txt", 8882, 1351, 101),
        ("fe10_2.g192", 20, 2, None),
        ("rtp-g711a.pcap", 236, 0, 30),
        ("irtt.json", 50, 7, 20),
    ],
)
def test_real_recordings(capsys, name, packets, lost, interval_ms):
    result = report(capsys, str(RECORDED / name))
    assert (result["packets"], result["lost"], result["interval_ms"]) == (
        packets,
        lost,
        interval_ms,
    )
