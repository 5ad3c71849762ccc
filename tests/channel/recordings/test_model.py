"""Run lengths, and the Gilbert-Elliott fit against a packet-by-packet statement of the model."""

import math
import random
from dataclasses import astuple

import numpy as np
import pytest
from burstline.channel.recordings import GilbertElliott, Spread, fit_gilbert_elliott, run_lengths

HIDDEN = GilbertElliott(0.01, 0.1, 0.7, 0.01)


def flags(digits):
    return np.array([digit == "1" for digit in digits], bool)


def generate(model, packets):
    """As netem does: draw the loss from the state, and then move."""
    draw, bad, lost = random.Random(1).random, False, []
    for _ in range(packets):
        lost.append(draw() < (model.loss_in_bad if bad else model.loss_in_good))
        bad ^= draw() < (model.bad_to_good if bad else model.good_to_bad)
    return np.array(lost)


@pytest.mark.parametrize(
    ("digits", "bursts", "gaps"),
    [
        ("", [], []),
        ("000", [], [3]),
        ("11", [2], []),
        ("0011101", [3, 1], [2, 1]),
        ("100", [1], [2]),
    ],
)
def test_run_lengths(digits, bursts, gaps):
    assert [lengths.tolist() for lengths in run_lengths(flags(digits))] == [bursts, gaps]


def test_spread_ranks_lengths_in_the_unit_given():
    assert Spread.of(np.arange(1, 101), unit=10) == Spread(505, 500, 900, 990, 1000)


def test_the_likelihood_is_that_of_the_forward_algorithm():
    p, r, in_bad, in_good = astuple(HIDDEN)
    good, bad = r / (p + r), p / (p + r)
    lost = flags("000110100000111101")
    for is_lost in lost:
        good *= in_good if is_lost else 1 - in_good
        bad *= in_bad if is_lost else 1 - in_bad
        good, bad = good * (1 - p) + bad * r, good * p + bad * (1 - r)
    assert HIDDEN.log_likelihood(*run_lengths(lost)) == pytest.approx(math.log(good + bad))


@pytest.mark.parametrize(
    "model", [HIDDEN, GilbertElliott(0.02, 0.25), GilbertElliott(0.002, 0.01, 0.3, 0.02)]
)
def test_the_fit_recovers_the_model_and_keeps_the_loss_rate(model):
    lost = generate(model, 400_000)
    fitted = fit_gilbert_elliott(lost)
    assert astuple(fitted) == pytest.approx(astuple(model), rel=0.15)
    assert fitted.loss_rate == pytest.approx(lost.mean())


def test_the_model_predicts_its_own_run_lengths():
    lengths = np.array([1, 2, 5])
    for runs, lost in zip(run_lengths(generate(HIDDEN, 400_000)), (True, False), strict=True):
        seen = [(runs >= length).mean() for length in lengths]
        assert HIDDEN.share_of_runs_reaching(lengths, lost=lost) == pytest.approx(seen, rel=0.1)


@pytest.mark.parametrize("digits", ["0", "1", "01", "101", "0101010101", "1" * 500 + "0"])
def test_the_smallest_recordings_give_a_valid_model(digits):
    model = fit_gilbert_elliott(flags(digits))
    assert all(0 <= value <= 1 for value in astuple(model))
    assert model.loss_rate == pytest.approx(flags(digits).mean())


def test_the_spec_is_in_percent_and_has_no_exponents():
    assert GilbertElliott(1.23456e-7, 0.25).spec == "gemodel:0.00001235,25,100,0"
