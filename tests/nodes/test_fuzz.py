"""The fuzzer's ways in, on seeded noise, so that they keep working between its runs."""

import random
from collections import Counter

import fuzz
import pytest
from burstline.channel.wire import packet

KINDS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16, 128]


@pytest.mark.parametrize("way_in", [0, fuzz.THROUGH_STAGES, fuzz.THROUGH_NODES])
@pytest.mark.parametrize("terms", range(8))
def test_nonsense_from_a_neighbour_is_dropped_and_counted(way_in, terms):
    dice, drops = random.Random(terms), Counter()
    values = [0, 1, 2, 9, -1, 70, 65535, 1 << 40, None, True, b"\xff", [9, 1, 4, -1], [], 1.5]
    for _ in range(20):
        script = bytes([way_in | terms])
        for _ in range(20):
            head = packet.pack_head(dice.choices(values, k=dice.randrange(8)))
            body = head * dice.randrange(2) + dice.randbytes(dice.randrange(30))
            script += bytes([dice.randrange(32), dice.choice(KINDS), len(body)]) + body
        drops += fuzz.play(script)
    assert drops["malformed"]
