"""The Gilbert-Elliott model that makes a recording most likely, in netem's terms.

The loss rate is held to the measured one, which leaves three numbers to search for. The likelihood
is a product of 2x2 matrices, one a run, so its cost follows the bursts and not the packets.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from .simplex import Point, maximise
from .statistics import run_lengths, shares_reaching
from .trace import Flags, Integers

Matrices = NDArray[np.float64]

_EXCERPTS, _BURSTS_PER_EXCERPT = 100, 100
# Where the search sets out from, as log-odds: short dense bad spells, and long thin ones.
_STARTS = ((-1.0, 1.0, -2.0), (-4.0, -1.0, -1.0))


@dataclass(frozen=True)
class GilbertElliott:
    """Probabilities for each packet. netem calls them P, R, 1-H and 1-K."""

    good_to_bad: float
    bad_to_good: float
    loss_in_bad: float = 1.0
    loss_in_good: float = 0.0

    @property
    def spec(self) -> str:
        """The model as the proxy's --loss takes it, in percent."""
        return "gemodel:" + ",".join(
            np.format_float_positional(100 * value, precision=4, fractional=False, trim="-")
            for value in astuple(self)
        )

    @property
    def loss_rate(self) -> float:
        return float(self._occupancy @ self._loss)

    def share_of_runs_reaching(self, lengths: Integers, *, lost: bool) -> NDArray[np.float64]:
        """What share of the model's bursts (or gaps) are at least each length."""
        step = self._step(lost)
        entering = self._occupancy @ self._step(not lost) @ step
        powers, log_scales = _powers(step, lengths - 1)
        shares: NDArray[np.float64] = (entering @ powers).sum(axis=1) * np.exp(log_scales)
        return shares / float(entering.sum())

    def log_likelihood(self, bursts: Integers, gaps: Integers) -> float:
        """Of seeing each gap and then its burst, in turn."""
        gap_powers, gap_scales = _powers(self._step(lost=False), gaps)
        burst_powers, burst_scales = _powers(self._step(lost=True), bursts)
        product, scale = _product(gap_powers @ burst_powers)
        total = np.log((self._occupancy @ product).sum())
        return float(total + scale + gap_scales.sum() + burst_scales.sum())

    @property
    def _occupancy(self) -> NDArray[np.float64]:
        bad = self.good_to_bad / (self.good_to_bad + self.bad_to_good)
        return np.array([1 - bad, bad])

    @property
    def _loss(self) -> NDArray[np.float64]:
        return np.array([self.loss_in_good, self.loss_in_bad])

    def _step(self, lost: bool) -> Matrices:
        """[i, j]: the chance in state i of this fate, and then of moving to state j."""
        p, r = self.good_to_bad, self.bad_to_good
        fate = self._loss if lost else 1 - self._loss
        step: Matrices = fate[:, None] * np.array([[1 - p, p], [r, 1 - r]])
        return step


def fit_gilbert_elliott(lost: Flags) -> GilbertElliott:
    bursts, gaps = run_lengths(lost)
    if not len(bursts):
        return GilbertElliott(0.0, 1.0)
    if not len(gaps):
        return GilbertElliott(1.0, 0.0, 1.0, 1.0)
    changes = (len(bursts) + len(gaps) - 1) / 2
    plain = GilbertElliott(changes / int(gaps.sum()), changes / int(bursts.sum()))
    rate = int(bursts.sum()) / len(lost)
    bursts, gaps = _excerpts(bursts, gaps, starts_lost=bool(lost[0]))

    def score(point: Point) -> float:
        model = _model_at(point, rate)
        likelihood = model.log_likelihood(bursts, gaps) if model.good_to_bad <= 1 else math.nan
        return likelihood if math.isfinite(likelihood) else -math.inf

    with np.errstate(all="ignore"):  # a model that cannot give the recording just scores badly
        best = max((maximise(score, np.array(start)) for start in _STARTS), key=score)
        gain = score(best) - plain.log_likelihood(bursts, gaps)
    # Two more parameters must earn their place: the Bayesian information criterion.
    return _model_at(best, rate) if gain > math.log(bursts.sum() + gaps.sum()) else plain


def misfit(model: GilbertElliott, lost: Flags) -> float:
    """The Kolmogorov-Smirnov distance of the model's bursts or gaps from the recorded ones."""
    differences = []
    for runs, is_burst in zip(run_lengths(lost), (True, False), strict=True):
        lengths, recorded = shares_reaching(runs)
        differences.append(
            abs(model.share_of_runs_reaching(lengths, lost=is_burst) - recorded).max()
        )
    return float(max(differences))


def _model_at(point: Point, rate: float) -> GilbertElliott:
    """A model with this loss rate, for any three real numbers."""
    bad_to_good, bad_excess, good_share = (1 / (1 + np.exp(-point.clip(-20, 20)))).tolist()
    in_bad, in_good = rate + (1 - rate) * bad_excess, rate * good_share
    odds_of_bad = rate * (1 - good_share) / ((1 - rate) * bad_excess)
    return GilbertElliott(bad_to_good * odds_of_bad, bad_to_good, in_bad, in_good)


def _excerpts(bursts: Integers, gaps: Integers, starts_lost: bool) -> tuple[Integers, Integers]:
    """Pairs of a gap and its burst: all of them, or stretches spread evenly over too many."""
    gaps = np.pad(gaps, (int(starts_lost), 0))
    bursts = np.pad(bursts, (0, len(gaps) - len(bursts)))
    if len(bursts) <= _EXCERPTS * _BURSTS_PER_EXCERPT:
        return bursts, gaps
    starts = np.linspace(0, len(bursts) - _BURSTS_PER_EXCERPT, _EXCERPTS).astype(int)
    chosen = (starts[:, None] + np.arange(_BURSTS_PER_EXCERPT)).ravel()
    return bursts[chosen], gaps[chosen]


def _powers(matrix: Matrices, exponents: Integers) -> tuple[Matrices, NDArray[np.float64]]:
    """Each power, scaled so that it cannot underflow, and the logarithm of what was taken out."""
    distinct, places = np.unique(exponents, return_inverse=True)
    radius = float(np.abs(np.linalg.eigvals(matrix)).max()) or 1.0
    square = matrix / radius
    powers = np.tile(np.eye(2), (len(distinct), 1, 1))
    for bit in range(int(distinct[-1]).bit_length()):
        powers[distinct >> bit & 1 == 1] @= square
        square = square @ square
    return powers[places], exponents * np.log(radius)


def _product(matrices: Matrices) -> tuple[Matrices, float]:
    """The scaled product and the logarithm of its scale, by multiplying neighbours in rounds."""
    log_scale = 0.0
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate((matrices[:paired:2] @ matrices[1:paired:2], matrices[paired:]))
        sizes = np.einsum("nij->n", matrices)
        matrices /= sizes[:, None, None]
        log_scale += np.log(sizes).sum()
    return matrices[0], log_scale
