"""Chooses the groups in which a hop sends its records, if any.

Parity is sent where the terms promise something, and on a link that has been losing in two cases:
the round trip is too long to resend, or the stream is so dense that parity is cheap and repairs
much sooner. A retransmission is then overtaken by hundreds of datagrams, and TCP inside a VPN would
take that for a loss.
"""

import math
from typing import NamedTuple

from ...path import scheduler
from ...path.path import Path
from ...path.scheduler import Routes
from ...session.terms import EagerTerms
from ..records import max_members
from .fit import Demand, fit_groups, parity_ratio
from .groups import MOST_SLACK, GroupShape

QUICK_SHARE, QUICK_MEMBERS, QUICK_SCATTER = 1 / 4, 5, 0.002
"""A stream is dense if so many members come within this share of a round trip."""

OTHER_PATH_SHARE = 1 / 4
"""So much of a group's time is given up for its parities to take another, slower path."""
OUTLASTED_RISK = 1 / 4
"""Of a path's loss, what is taken to strike a parity that is spaced to outlast its outages."""


class Groups(NamedTuple):
    shape: GroupShape
    patience: float = math.inf
    """How long one may stay open."""


class Leeway(NamedTuple):
    """What the groups allow the fast path, with none of them the smaller or the later for it."""

    coarsest: float = math.inf
    patience: float = math.inf
    spacing: float = 0.0

    def grain(self, most: float) -> float:
        """A whole number of them make a spacing, so each parity is due as a run ends."""
        most = min(most, self.coarsest)
        return self.spacing / math.ceil(self.spacing / most) if self.spacing and most else most


class ParityPlan:
    def __init__(self, terms: EagerTerms, hop: int, routes: Routes, steady: bool) -> None:
        """With `steady`, the terms' outages are covered whatever the path has shown."""
        self._terms, self._routes, self._deadline = terms, routes, terms.deadline_us / 1e6
        self.window = self._longest_window = (
            terms.due_us(hop) if steady else terms.last_moment_us
        ) / 1e6
        """The greatest age of a record at which its parities leave."""
        shape = GroupShape(terms.spacing_us(hop) / 1e6, terms.scatter, max_members(terms))
        self._steady = Groups(shape) if steady else None
        self._tuned: Groups | None = None
        self._spare = (self.window - shape.spacing * steady) * OTHER_PATH_SHARE

    def path(self, now: float) -> Path:
        """The one for parity: another than the data's, unless it is safer where it is."""
        main = self._routes.main
        if self._routes.usable == [main]:
            return main
        options = scheduler.forecasts(self._routes, 0, now)
        other = scheduler.for_repair(options, main, self._spare)[0].path
        outlasts = main.losses.longest_outage < self.window  # it leaves after the outage's end
        risk = main.losses.share * (OUTLASTED_RISK if outlasts else 1)
        return main if other.losses.share > risk else other

    def groups_for(self, age: float) -> Groups | None:
        tuned, steady = self._tuned, self._steady
        # An old record would close its group early. Resending it costs no more.
        if tuned is not None and age + max(tuned.shape.spacing, self.window / 2) <= self.window:
            return tuned
        # Jitter may have taken its allowance already. Any later, a parity would come too late.
        return steady if steady and age + steady.shape.spacing <= self._deadline else None

    def ratio(self, rate: float) -> float:
        if (groups := self.groups_for(0.0)) is None:
            return 0.0
        return parity_ratio(groups.shape, min(self.window, groups.patience), rate)

    def leeway(self) -> Leeway:
        """Each round takes a spacing and a grain."""
        leeway = Leeway(patience=self._terms.last_moment_us / 2e6)
        for groups in filter(None, (self._steady, self._tuned)):
            shape, window = groups.shape, min(self.window, groups.patience)
            rounds = max(1, min(int(window / shape.spacing), shape.max_members // shape.abreast))
            spare = max(0.0, window - rounds * shape.spacing)
            leeway = Leeway(
                min(leeway.coarsest, max(spare - MOST_SLACK, spare / 2) / rounds),
                min(leeway.patience, max(shape.spacing, window / 8)),
                shape.spacing,
            )
        return leeway

    def tune(self, resending: bool, rate: float, now: float) -> None:
        """A new shape leaves the open groups short, so a slight change is not worth making."""
        self.window = self._longest_window - min(
            self._spare, scheduler.lag(self.path(now), self._routes)
        )
        before, fitted = self._tuned, self._fit(resending, rate, now)
        if before is not None and fitted is not None:
            alike = before.shape._replace(spacing=fitted.shape.spacing) == fitted.shape
            if alike and math.isclose(before.shape.spacing, fitted.shape.spacing, rel_tol=0.1):
                fitted = fitted._replace(shape=before.shape)
        self._tuned = fitted

    def _fit(self, resending: bool, rate: float, now: float) -> Groups | None:
        path, cap = self._routes.busiest, self._terms.max_overhead
        losses, jitter = path.losses, self._terms.jitter_us / 1e6
        if losses.is_clean(now):
            return None
        if not resending:
            # The parities of a lump queue as it did, and perhaps behind the next.
            wait = 2 * max(path.delay.queue, path.delay.spread)
            window = max(self.window / 2, self.window - max(0.0, wait - jitter))
            fitted = fit_groups(losses, Demand(window, rate, jitter, cap, losses.has_outages))
            return Groups(self._with_the_promise(fitted), window)
        quick = QUICK_SHARE * (path.round_trip.recent - path.delay.queue)
        dense = rate * quick >= QUICK_MEMBERS and losses.scattered_share >= QUICK_SCATTER
        if not dense or self._steady is not None or cap is not None:
            return None
        demand = Demand(quick, rate, jitter, cap, against_outages=False)
        return Groups(fit_groups(losses, demand), quick)

    def _with_the_promise(self, fitted: GroupShape) -> GroupShape:
        if self._steady is None:
            return fitted
        promised = self._steady.shape
        return GroupShape(
            max(fitted.spacing, promised.spacing),
            max(fitted.parities, promised.parities),
            min(fitted.max_members, promised.max_members),
        )
