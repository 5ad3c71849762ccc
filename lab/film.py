"""Real H.264 in MPEG-TS as test traffic, judged by the frames that ffmpeg decodes exactly."""

import subprocess
from collections.abc import Iterable
from pathlib import Path

from ..nodes.session.delivery.content import TS_PACKET
from .flows import FRAME_RATE, KEY_FRAME_INTERVAL, TS_DATAGRAM, recorded

_FFMPEG = ["ffmpeg", "-nostdin", "-v", "quiet"]
_VIDEO_PID = 0x100
_SIZE = "640x360"


class Film:
    def __init__(self, seconds: float, size: str = _SIZE, kbit: int = 3000) -> None:
        encoding = (
            f"-c:v libx264 -preset veryfast -tune zerolatency -threads 1 -g {KEY_FRAME_INTERVAL} "
            f"-sc_threshold 0 -b:v {kbit}k -maxrate {kbit}k -bufsize {kbit // 5}k -f mpegts -"
        )
        self.stream = subprocess.check_output([*_filming(seconds, size), *encoding.split()])
        self.sums = frame_sums(self.stream)
        self.flow = recorded(_frames_of(self.stream))

    def exact_frames(self, datagrams: Iterable[bytes]) -> int:
        return len(self.sums & frame_sums(b"".join(datagrams)))


def write_footage(file: Path, seconds: float, size: str = _SIZE) -> None:
    """The same picture, as a camera would give it, for another encoder."""
    subprocess.run([*_filming(seconds, size), "-c:v", "mjpeg", "-q:v", "3", file], check=True)


def _filming(seconds: float, size: str) -> list[str]:
    """Noise makes every frame distinct, and keeps an encoder at its rate."""
    picture = f"testsrc2=size={size}:rate={FRAME_RATE}:duration={seconds},noise=alls=20:allf=t"
    return [*_FFMPEG, "-f", "lavfi", "-i", picture]


def frame_sums(stream: bytes) -> set[str]:
    decoding = "-threads 1 -f mpegts -i - -fps_mode passthrough -f framemd5 -"
    command = [*_FFMPEG, *decoding.split()]
    # It exits with an error if much is damaged, having decoded what it could.
    decoded = subprocess.run(command, input=stream, capture_output=True, check=False)
    return sums_in(decoded.stdout.decode())


def sums_in(framemd5: str) -> set[str]:
    return {line.split()[-1] for line in framemd5.splitlines() if line[:1].isdigit()}


def _frames_of(stream: bytes) -> list[list[bytes]]:
    """Each frame's datagrams. The tables before a frame leave with it."""
    starts, after_video = [], 0
    for at in range(0, len(stream), TS_PACKET):
        if int.from_bytes(stream[at + 1 : at + 3]) & 0x1FFF == _VIDEO_PID:
            if stream[at + 1] & 0x40:  # a frame begins in this packet
                starts.append(after_video)
            after_video = at + TS_PACKET
    return [
        [stream[at : min(at + TS_DATAGRAM, stop)] for at in range(start, stop, TS_DATAGRAM)]
        for start, stop in zip(starts, [*starts[1:], len(stream)], strict=True)
    ]
