"""Lanes go into bodies and come out again, the same through C and through its twin."""

import random

import msgpack
import numpy as np
import pytest
from burstline.nodes.fixed import lanes
from burstline.nodes.fixed.lanes import LACKING

HEAD = msgpack.packb([70_000, 9, 0, b"\x05"])


@pytest.fixture
def compiled():
    return pytest.importorskip("burstline.nodes.fixed._framing", reason="it was not compiled")


def a_slot(dice, lacks=True):
    """Nine lanes, and the arguments that pack them."""
    rows, width = dice.choice([1, 2, 5, 13, 40]), dice.choice([1, 7, 130, 300])
    sizes = [0, 9 * width, *dice.choices(range(9 * width), k=dice.choice([1, 30]))]
    widths = dice.choices(sizes + [LACKING] * lacks, k=rows)
    data = np.zeros((rows, 9 * width), np.uint8)
    for row, size in zip(data, widths, strict=True):
        row[: max(0, size)] = np.frombuffer(dice.randbytes(max(0, size)), np.uint8)
    room = len(HEAD) + 6 + rows * width * dice.choice([1, 1, 3])
    return data, width, widths, dice.randrange(3), dice.choice([9, 0xFFFF]), HEAD, room


def head_size(body):
    reader = msgpack.Unpacker()
    reader.feed(body)
    reader.skip()
    return reader.tell()


def test_a_slot_that_lacks_nothing_comes_out_whole_as_one_stretch():
    dice = random.Random(1)
    for _ in range(200):
        data, width, widths, _, stop, head, room = a_slot(dice, lacks=False)
        bodies = lanes.pack_lanes(data, width, widths, 0, stop, head, room)
        assert max(map(len, bodies)) <= room
        size, rebuilt = head_size(bodies[0]), np.zeros_like(data)
        assert lanes.find_stretch(bodies, 0, size, len(data), width, 9) == (
            len(bodies),
            0,
            stop,
            [],
        )
        found = lanes.unpack_lanes(rebuilt, width, [0] * len(data), bodies, size)
        assert (rebuilt == data).all()
        assert all(known >= sent for known, sent in zip(found, widths, strict=True))


def test_the_twins_pack_alike(compiled):
    dice = random.Random(2)
    for _ in range(500):
        given = a_slot(dice)
        assert compiled.pack_lanes(*given) == lanes.pack_lanes_with_numpy(*given)


def harm(dice, body):
    at = dice.randrange(min(len(body), head_size(body) + 4))
    byte = dice.choice([dice.randbytes(1), b"\xff", b"\xcf", b"\xd0", b"\xdc", b"\x93", b""])
    return dice.choice([body[:at], body[:-1], body + b"!", body[:at] + byte + body[at + 1 :]])


def test_the_twins_read_damaged_bodies_alike(compiled):
    dice, counts = random.Random(3), set()
    for _ in range(3000):
        data, width, *rest = a_slot(dice)
        if not (bodies := compiled.pack_lanes(data, width, *rest)):
            continue
        index, harmed = dice.choices(range(len(bodies)), k=2)
        size = head_size(bodies[index])
        bodies[harmed] = harm(dice, bodies[harmed])
        given = bodies, index, size, len(data), width, dice.choice([9, 9, 5])
        count, *_ = found = compiled.find_stretch(*given)
        assert found == lanes.find_stretch_purely(*given)
        counts.add(count)
        if count:
            fast, pure = np.zeros((2, *data.shape), np.uint8)
            given = width, [3] * len(data), bodies[index : index + count], size
            assert compiled.unpack_lanes(fast, *given) == lanes.unpack_lanes_with_numpy(
                pure, *given
            )
            assert (fast == pure).all()
    assert counts >= set(range(9))


@pytest.mark.parametrize(
    ("shape", "lacking"),
    [
        ("d1 0002", []),
        ("cf 0000000000000002", []),
        ("dd 00000004 cc01 d3ffffffffffffffff 01 ce00000004", [0]),
        ("94 01 cfffffffffffffffff 01 04", None),
        ("93 02 02 01", None),
        ("92 03 02", None),
        ("92 02 05", None),
        ("92 02 c3", None),
    ],
)
def test_any_spelling_of_a_shape_is_read_and_no_other_shape(compiled, shape, lacking):
    head = bytes.fromhex(f"dc0003 00 01 {shape}")
    for find in (compiled.find_stretch, lanes.find_stretch_purely):
        expected = (0, 0, 0, []) if lacking is None else (1, 0, 1, lacking)
        assert find([head + b"\0\0four"], 0, len(head), 2, 4, 1) == expected


def test_a_stretch_ends_where_other_rows_are_lacking(compiled):
    data = np.ones((2, 8), np.uint8)
    bodies = lanes.pack_lanes(data, 4, [8, 8], 0, 1, HEAD, 99)
    bodies += lanes.pack_lanes(data, 4, [8, LACKING], 1, 2, HEAD, 99)
    for find in (compiled.find_stretch, lanes.find_stretch_purely):
        assert find(bodies, 0, head_size(bodies[0]), 2, 4, 2) == (1, 0, 1, [])
        assert find(bodies, 1, head_size(bodies[1]), 2, 4, 2) == (1, 1, 2, [1])


def test_c_refuses_what_does_not_fit(compiled):
    data = np.zeros((2, 8), np.uint8)
    for given in (
        (4, [8], 0, 2, HEAD, 99),
        (4, [12, 12], 0, 3, HEAD, 99),
        (4, [8, 8], -1, 2, HEAD, 99),
        (0, [8, 8], 0, 2, HEAD, 99),
        (4, [8, 8], 0, 2, HEAD[:6], 99),
        (4, [8, 8], 0, 2, HEAD, 12),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            compiled.pack_lanes(data, *given)
