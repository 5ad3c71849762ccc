"""Whether real RTP receivers, with their default buffers, need their packets in order."""

import contextlib
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator

from burstline.channel.net.address import Address
from burstline.lab.film import Film
from burstline.lab.layout import free_addresses
from burstline.lab.topology import LinkSpec, proxied, side_by_side

from .contenders import burstline
from .harness import SETTLE, Bench, LeftOut, print_markdown, spawned, started

SECONDS, PATIENCE, TRIES = 10, 12, 3
COLUMNS = {
    "no loss": ("none", ""),
    "3% loss, `--deliver early`": ("random:3", "--deliver early"),
    "3% loss, no options": ("random:3", ""),
}

_SDP = "v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n"
_FFMPEG = "ffmpeg -nostdin -y -protocol_whitelist file,udp,rtp -i {} -c copy -f mpegts {{out}}"
_RTP = "gst-launch-1.0 -e udpsrc port={port} caps=application/x-rtp,clock-rate=90000,payload=96 !"
_TO_FILE = "rtph264depay ! h264parse ! mpegtsmux ! filesink location={out}"

# The sender's format, and the receiver's command.
RECEIVERS = {
    "H.264, ffmpeg": ("rtp", _FFMPEG.format("{sdp}")),
    "H.264, GStreamer": ("rtp", f"{_RTP} {_TO_FILE}"),
    "H.264, GStreamer with `rtpjitterbuffer`": ("rtp", f"{_RTP} rtpjitterbuffer ! {_TO_FILE}"),
    "MPEG-TS, ffmpeg": ("rtp_mpegts", _FFMPEG.format("rtp://127.0.0.1:{port}")),
    "MPEG-TS, GStreamer's `ristsrc`": (
        "rtp_mpegts",
        "gst-launch-1.0 -e ristsrc address=127.0.0.1 port={port} ! rtpmp2tdepay "
        "! filesink location={out} buffer-mode=unbuffered",
    ),
}


def _exact_frames(
    bench: Bench, film: Film, muxer: str, receiver: str, loss: str, flags: str
) -> int:
    port = next(each.port for each in free_addresses(8) if each.port % 2 == 0)
    sdp, given, out = (bench.folder / name for name in ("film.sdp", "film.ts", "received.ts"))
    sdp.write_text(_SDP.format(port=port))
    given.write_bytes(film.stream)
    out.write_bytes(b"")
    contender, exit = burstline("", bench.key_file, flags), Address("127.0.0.1", port)
    with started(bench, contender, proxied(side_by_side(LinkSpec(20, loss))), exit=exit) as tunnel:
        tunnel.wait_until_open()
        with spawned(receiver.format(port=port, sdp=sdp, out=out).split()) as receiving:
            time.sleep(SETTLE)
            sending = f"ffmpeg -nostdin -v quiet -re -i {given} -c copy -f {muxer}".split()
            target = f"rtp://{tunnel.entries[0]}?pkt_size=1328"
            subprocess.run([*sending, target], check=True, stdout=subprocess.DEVNULL)
            time.sleep(SETTLE)
            receiving.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):  # ristsrc never ends
                receiving.wait(PATIENCE)
    return film.exact_frames([out.read_bytes()])


def rtp(bench: Bench) -> None:
    if not all(map(shutil.which, ("ffmpeg", "gst-launch-1.0"))):
        raise LeftOut("install ffmpeg and GStreamer")
    film = Film(bench.seconds or SECONDS)

    def best_of_tries(*setting: str) -> int:
        """`ristsrc` sometimes gives nothing at all, even with no loss."""
        return next(filter(None, (_exact_frames(bench, film, *setting) for _ in range(TRIES))), 0)

    def rows() -> Iterator[tuple[object, ...]]:
        for name, commands in RECEIVERS.items():
            yield name, *(best_of_tries(*commands, *each) for each in COLUMNS.values())

    title = f"Exact frames of {len(film.sums)} in RTP"
    print_markdown(title, ("payload and receiver", *COLUMNS), rows())
