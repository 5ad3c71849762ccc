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


def test_widths_of_sums():
    kernel, dice = compiled("_matrix"), random.Random(4)
    steps = [(0, 3, 1, 0, 3, 1), (0, 3, 2, 4, 1, 0), (0, 0, 2, 1, 4, 1)]
    program = b"".join(matrix.STEP.pack(*step, 1) for step in steps)
    for _ in range(100):
        terms = [dice.choices(range(2000), k=5) for _ in range(2)]
        widths = kernel.widths_of_sums(program, terms, 6)
        assert widths == matrix.widths_of_sums_purely(program, terms, 6)
        assert widths[3] == max(terms[0][0], terms[1][4])
    for terms, count in (([[0] * 5], 6), ([[0] * 5, [0] * 4], 6), ([[0] * 5] * 2, 5)):
        with pytest.raises(ValueError, match="do not fit"):
            kernel.widths_of_sums(program, terms, count)
