"""A hop's parity: it follows the stream's rate and the path's loss, and says what it is doing."""

import math
from collections.abc import Callable

from ...monitoring.conditions import Protection
from ...path.path import Path
from ...session.terms import EagerTerms
from ...session.transport.connection import Connection
from ...session.warning import Cause
from ..budget import RepairBudget
from ..overload import OverloadGuard
from ..policer import PolicerTest
from ..records import Run
from .groups import Bundle, Grouper
from .plan import ParityPlan

TUNING_INTERVAL = 0.05
RATE_SECONDS = 1.0
"""The stream's rate is a mean over this time, which holds many frames of video."""


class Protector:
    def __init__(
        self,
        terms: EagerTerms,
        hop: int,
        connection: Connection,
        budget: RepairBudget,
        policer: PolicerTest,
        can_resend: Callable[[float], bool],
    ) -> None:
        """`can_resend` tells whether that is in time, at so many records a second."""
        self._promised, self._connection, self._budget = terms.promised, connection, budget
        self._policer, self._can_resend = policer, can_resend
        self.overload = OverloadGuard()
        self._plan = ParityPlan(terms, hop, connection.routes, connection.has_steady_parity)
        self.grouper = Grouper(budget, connection.framing)
        self.wake = self.grouper.wake
        self.rate, self.longest = 0.0, connection.max_packet
        """Records a second, and the size of the largest."""
        self._records = self._longest = 0  # since the last tuning
        self._tuned_at, self._warned_at = connection.opened, -math.inf
        self._retune(connection.opened)

    def protect(self, run: Run, bundles: list[Bundle], began: float, now: float) -> None:
        """The run left from `began` to `now`. Those that cover it are kept in `bundles`."""
        self._records += len(run.records)
        self._longest = max(self._longest, run.longest)
        if self._policer.holding_back or not (groups := self._plan.groups_for(now - run.ingress)):
            return
        if not self.overload.allows_parity(now):
            self._budget.withhold_parity(
                math.ceil(len(run.records) * self._plan.ratio(self.rate)), now
            )
            return
        shape, due = groups.shape, min(run.ingress + self._plan.window, now + groups.patience)
        self.grouper.add(run, bundles, shape, max(due, now + shape.spacing), began, now)

    def path(self, now: float) -> Path:
        return self._plan.path(now)

    def tune(self, now: float) -> None:
        if (elapsed := now - self._tuned_at) >= TUNING_INTERVAL:
            span = min(RATE_SECONDS, now - self._connection.opened)
            self.rate += (self._records / elapsed - self.rate) * min(1.0, elapsed / span)
            self.longest = self._longest or self.longest
            self._records, self._longest, self._tuned_at = 0, 0, now
            self._retune(now)

    def _retune(self, now: float) -> None:
        connection = self._connection
        resending = self._can_resend(self.rate)
        self._policer.review(now)
        self._plan.tune(resending, self.rate, now)
        self.leeway = self._plan.leeway()
        if self._policer.holding_back:
            connection.protection = Protection(resending, 0.0, "policer")
            if self._promised:
                connection.complain(Cause.NARROWER_THAN_PROMISE, now)
        else:
            parity, yields_to = self._plan.ratio(self.rate), self._budget.yields_to(now)
            connection.protection = Protection(resending, parity, yields_to)
            if self._promised and self._budget.parity_withheld_at > self._warned_at:
                self._warned_at, is_capped = self._budget.parity_withheld_at, yields_to == "cap"
                cause = Cause.CAP_BELOW_PROMISE if is_capped else Cause.NARROWER_THAN_PROMISE
                connection.complain(cause, now)
