"""`source --advise`, and the encoder in examples/ that follows it."""

import json
import subprocess
from pathlib import Path

import pytest
from burstline.lab.film import frame_sums, write_footage
from burstline.lab.layout import free_addresses
from processes import PATIENCE, burstline, needs, udp_socket

RECIPE = Path(__file__).parents[2] / "examples" / "follow_advice.py"


def test_it_advises_before_any_session_and_an_encoder_that_starts_later(processes):
    entry, nobody, encoder = free_addresses(3)
    ends = ["--listen", entry, "--forward", nobody]
    source = processes.burstline("source", *ends, "--advise", f"localhost:{encoder.port}")
    source.wait_for("advising localhost")
    with udp_socket(encoder) as sock:
        assert json.loads(sock.recv(100)) in ({"bitrate": 1_000_000}, {"bitrate": 50_000})
    source.stop()


@pytest.mark.parametrize(
    ("more", "mend"),
    [
        (["--advise=localhost:3", "--code=3,4,12"], "give --deadline-ms alone for eager mode"),
        (["--advise=localhost:1"], "--advise and --listen are the same"),
        (["--advise=localhost:2"], "--advise and --forward are the same"),
    ],
)
def test_a_mistake_is_refused(more, mend):
    result = burstline("source", "--listen=127.0.0.1:1", "--forward=127.0.0.1:2", *more)
    assert result.returncode == 2 and mend in result.stderr


@pytest.mark.system
@needs("ffmpeg", "gst-launch-1.0")
def test_the_recipe_follows_it_through_a_narrow_link(processes, tmp_path):
    if subprocess.run([RECIPE, "-h"], capture_output=True).returncode:
        pytest.skip("Debian's python3-gi is not installed")
    footage, copy, (encoder,) = tmp_path / "a b.mkv", tmp_path / "copy.ts", free_addresses(1)
    write_footage(footage, 4, "320x180")
    terms = ["--deadline-ms=3000", "--max-late-ms=inf", "--advise", encoder]
    tunnel = processes.tunnel(terms, ["--capacity=500kbit", "--queue-kb=1000"])
    ports = [f"--port={tunnel.entry.port}", f"--advice-port={encoder.port}"]
    with udp_socket(tunnel.exit) as player:
        recipe = processes.run(RECIPE, footage, f"--copy={copy}", *ports)
        assert recipe.popen.wait(PATIENCE) == 0, recipe.log
        sent, came = copy.read_bytes(), bytearray()
        while len(came) < len(sent):
            came += player.recv(2000)
    assert came == sent and len(frame_sums(sent)) == 120
    assert 8 * len(sent) / 4 < 700_000  # left alone, it would have stayed at 1 Mbit/s
