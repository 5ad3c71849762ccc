"""What `plan --trace` aims for, and how it chooses among the settings that it tried."""

from dataclasses import dataclass

from ...lab.trials import Trial

NO_DIFFERENCE = 1.03

# How much worse than the best promise the deadline alone may be, and still be recommended.
# A promise is fitted to one recording, and the link will not stay as it was recorded.
MORE_MISSED, NEGLIGIBLE_MISSED, MORE_OVERHEAD = 1.2, 0.0001, 0.05


@dataclass(frozen=True)
class Goal:
    max_overhead: float | None
    """All of it, with headers and acknowledgements. The source's cap counts only repair."""
    target: float | None
    """The share of datagrams that may be missed."""

    def affords(self, trial: Trial) -> bool:
        return self.max_overhead is None or trial.overhead <= self.max_overhead

    def met_by(self, trial: Trial) -> bool:
        return self.affords(trial) and (self.target is None or trial.missed <= self.target)

    def rank(self, trial: Trial) -> tuple[float, float]:
        if self.target is None:
            return trial.missed, trial.overhead
        return trial.overhead, trial.missed

    def choose(self, trials: list[Trial], can_rank: bool = True) -> Trial | None:
        """The deadline alone if it is about as good as the best, or if the sample is too small to
        show that it is not. Else the best, or a cheaper one that misses as few as makes no
        difference."""
        fitting = sorted(filter(self.met_by, trials), key=self.rank)
        if not fitting:
            return None
        close = [trial for trial in fitting if trial.missed <= NO_DIFFERENCE * fitting[0].missed]
        best = min(close, key=lambda trial: (trial.overhead, trial.missed))
        alone = (trial for trial in fitting if not trial.terms.promised)
        return next((t for t in alone if not can_rank or self._about_as_good(t, best)), best)

    def _about_as_good(self, trial: Trial, best: Trial) -> bool:
        if self.target is None:
            return trial.missed <= MORE_MISSED * best.missed + NEGLIGIBLE_MISSED
        return trial.overhead <= best.overhead + MORE_OVERHEAD

    def __str__(self) -> str:
        overhead = f"an overhead of at most {self.max_overhead}"
        if self.target is None:
            return overhead
        return f"at most {100 * self.target:g}% missed" + (
            "" if self.max_overhead is None else f" at {overhead}"
        )
