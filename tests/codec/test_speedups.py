"""Each compiled loop and its pure twin give the same bytes."""

import random

import numpy as np
import pytest
from burstline.codec import gf256, matrix


def compiled(name):
    return pytest.importorskip(f"burstline.codec.{name}", reason="it was not compiled")


def noise(dice, rows, columns):
    return np.frombuffer(dice.randbytes(rows * columns), np.uint8).reshape(rows, columns).copy()


def test_combine_columns():
    combine, dice = compiled("_gf256").combine_columns, random.Random(2)
    for factor in range(256):
        heads = [dice.randbytes(dice.randrange(9)) for _ in range(dice.randrange(5))]
        rows = [[dice.randbytes(dice.randrange(200)) for _ in heads] for _ in range(factor % 5)]
        given = rows, bytes([factor, 1, *dice.randbytes(3)]), heads
        assert combine(*given) == gf256.combine_columns_with_numpy(*given)
    assert combine([[b"\x80"]], b"\2", [b"head"]) == [b"head\x1d"]
    for rows, factors in (([[b""], []], b"12"), ([[b""]], b""), ([(b"",)], b"1")):
        with pytest.raises(ValueError, match="do not fit"):
            combine(rows, factors, [b""])
    with pytest.raises(TypeError, match="must be bytes"):
        combine([[None]], b"1", [b""])


@pytest.mark.parametrize("rows", [1, 2, 9, 15, 16, 17, 32, 33, 127])
def test_deal_and_collect(rows):
    kernel, dice = compiled("_matrix"), random.Random(rows)
    for columns in [*range(70), 600]:
        message = dice.randbytes(max(0, rows * columns - dice.randrange(2 * rows)))
        fast, pure = np.zeros((2, rows, columns), np.uint8)
        kernel.deal(fast, message)
        matrix.deal_with_numpy(pure, message)
        assert (fast == pure).all()
        padded = message.ljust(rows * columns, b"\0")
        assert kernel.collect(fast) == matrix.collect_with_numpy(pure) == padded


def test_run_xors():
    kernel, dice = compiled("_matrix"), random.Random(3)
    steps = [(0, 3, 1, 0, 3, 1), (0, 3, 1, 4, 1, 0), (0, 0, 1, 1, 4, 0), (0, 0, 0, 5, 1, 0)]
    scaled = [(0, 1, 1, 2, 2, 0, 29), (0, 4, 1, 0, 1, 1, 255), (0, 2, 1, 3, 1, 0, 0)]
    program = b"".join(matrix.STEP.pack(*step) for step in [*((*s, 1) for s in steps), *scaled])
    for _ in range(500):
        fast, terms = noise(dice, 6, dice.randrange(90)), noise(dice, 5, dice.randrange(90))
        pure, start = fast.copy(), dice.randrange(60)
        kernel.run_xors(program, [fast, terms], start)
        matrix.run_xors_with_numpy(program, [pure, terms], start)
        assert (fast == pure).all()


def test_the_compiled_loops_refuse_what_does_not_fit():
    kernel, small = compiled("_matrix"), np.zeros((2, 4), np.uint8)
    for step in [(0, 1, 1, 0, 2, 0), (0, 0, 1, 1, 2, 0), (0, -1, 1, 0, 1, 0), (0, 0, 2, 0, 1, 0)]:
        with pytest.raises(ValueError, match="do not fit"):
            kernel.run_xors(matrix.STEP.pack(*step, 1), [small, small.copy()], 0)
    with pytest.raises(ValueError, match="do not fit"):
        kernel.deal(small, bytes(9))


def test_pack_and_unpack_lanes():
    kernel, dice = compiled("_matrix"), random.Random(4)
    for _ in range(200):
        data = noise(dice, 5, 70)
        sizes = np.array([7, *dice.choices([0, 3, 7], k=4)], np.uint16).tobytes()
        lanes = (7, sizes, dice.randrange(4), dice.randrange(5, 11))
        bodies = kernel.pack_lanes(data, *lanes, together := dice.randint(1, 4), b"head")
        assert bodies == matrix.pack_lanes_with_numpy(data, *lanes, together, b"head")
        fast, pure = np.zeros((2, 5, 70), np.uint8)
        kernel.unpack_lanes(fast, *lanes, bodies, 6)
        matrix.unpack_lanes_with_numpy(pure, *lanes, bodies, 6)
        assert (fast == pure).all()
        assert kernel.pack_lanes(fast, *lanes, together, b"head") == bodies
    with pytest.raises(ValueError, match="do not fit"):
        kernel.unpack_lanes(fast, 7, sizes, 9, 11, bodies, 6)


def test_count_packed():
    kernel, dice, counts = compiled("_matrix"), random.Random(5), set()
    for _ in range(500):
        lanes = (7, np.array([7, 3], np.uint16).tobytes(), 240, dice.randrange(241, 270))
        bodies = kernel.pack_lanes(noise(dice, 2, 7 * 270), *lanes, 3, b"head")
        harmed = dice.randrange(len(bodies))
        body, at = bodies[harmed], dice.randrange(8)
        bodies[harmed] = dice.choice([body[:-1], body[:at] + b"!" + body[at + 1 :]])
        given = bodies, dice.randrange(len(bodies)), 6, 3, dice.randint(1, 12)
        counts.add(count := kernel.count_packed(*given))
        assert count == matrix.count_packed_purely(*given)
    assert counts >= set(range(1, 8))
    with pytest.raises(ValueError, match="do not fit"):
        kernel.count_packed([b"short"], 0, 6, 1, 1)
