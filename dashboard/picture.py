"""The moving test picture: a loop of raw frames, two pixels to a byte, cut into datagrams.

Datagram n holds the n-th piece of the endless loop, so its number says where its pixels belong.
A few frames go together, band by band in a scattered order. A burst then leaves stripes in each,
where it would otherwise take whole frames and make the picture flash.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH, HEIGHT, FRAMES = 320, 180, 80
FRAME_BYTES = WIDTH * HEIGHT // 2
FRAMES_TOGETHER = 4
BAND_ORDER = [place * 7 % 30 for place in range(30)]

_SKY = ("#4aa8e8", "#63b7ee", "#7fc6f2", "#9dd5f5", "#bde3f7", "#dcf0f8")
_THINGS = {
    "sun": "#ffd84d",
    "cloud": "#ffffff",
    "mountains": "#7f9cc9",
    "hills": "#4fa872",
    "meadow": "#2f8455",
    "balloon": "#e8503a",
    "basket": "#6b4226",
}
_INK = {name: len(_SKY) + index for index, name in enumerate(_THINGS)}


def fits(piece: int, rate: float) -> bool:
    """A slower stream would not move the picture. Showing a faster would take the probe's time."""
    return FRAMES_TOGETHER * FRAME_BYTES / 2 <= piece * rate <= 2_000_000 and rate <= 5000


def describe(piece: int) -> dict[str, Any]:
    """What the page needs to draw it from pieces of this many bytes."""
    return {
        "width": WIDTH,
        "height": HEIGHT,
        "piece": piece,
        "together": FRAMES_TOGETHER,
        "bands": BAND_ORDER,
        "palette": [*_SKY, *_THINGS.values()],
    }


def pieces(size: int) -> Iterator[bytes]:
    """All is painted before the first piece is asked for, so that sending costs one slice."""
    frames = np.stack([_paint(frame / FRAMES) for frame in range(FRAMES)])
    bands = frames.reshape(FRAMES // FRAMES_TOGETHER, FRAMES_TOGETHER, len(BAND_ORDER), -1)
    loop: bytes = bands[:, :, BAND_ORDER].swapaxes(1, 2).tobytes()
    overlapping = loop + loop[:size]
    starts = (number * size % len(loop) for number in count())
    return (overlapping[start : start + size] for start in starts)


def _paint(phase: float) -> NDArray[np.uint8]:
    """A balloon over passing hills. Every motion repeats when `phase` reaches 1."""
    y, x = np.arange(HEIGHT)[:, None], np.arange(WIDTH)[None, :]
    turn = 2 * np.pi * phase
    pixels = np.repeat(np.minimum(y // 20, len(_SKY) - 1).astype(np.uint8), WIDTH, axis=1)

    pixels[(x - 268) ** 2 + (y - 36) ** 2 < 18**2] = _INK["sun"]
    for left, top, radius in ((60, 34, 9), (78, 28, 11), (96, 35, 8), (215, 62, 7), (230, 58, 9)):
        across = (x - left + phase * WIDTH + WIDTH / 2) % WIDTH - WIDTH / 2
        pixels[(across / 2) ** 2 < radius**2 - (y - top) ** 2] = _INK["cloud"]
    for name, level, swell, speed in (
        ("mountains", 108, 14, 1),
        ("hills", 136, 9, 2),
        ("meadow", 162, 6, 3),
    ):
        angle = 2 * np.pi * x / WIDTH + speed * turn
        ridge = level + swell * (np.sin(2 * angle) + np.sin(3 * angle + level) / 2)
        pixels[y > ridge] = _INK[name]

    across, down = x - 150 - 24 * np.sin(turn), y - 62 - 12 * np.sin(2 * turn)
    half_width = np.sqrt(np.maximum(0, 30**2 - down**2))
    half_width = np.where((down > 18) & (down < 40), 24 - (down - 18) * 0.78, half_width)
    pixels[abs(across) < half_width] = _INK["balloon"]
    pixels[(abs(across) < 0.62 * half_width) & (abs(across) > 0.22 * half_width)] = _INK["cloud"]
    pixels[(abs(across) < 7) & (down >= 40) & ((down > 46) | (abs(across) > 5)) & (down < 55)] = (
        _INK["basket"]
    )
    return (pixels[:, ::2] << 4 | pixels[:, 1::2]).astype(np.uint8)
