"""Says what was dropped and why: at once the first time, and then at most once a minute."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ..address import SocketAddress, show
from ..drops import REASONS, ROUTINE

INTERVAL = 60.0


@dataclass
class _Account:
    told: int = 0
    quiet_until: float = -math.inf
    cause: str = ""


class DropLog:
    """A machine only counts. Its driver compares `len(counts)` with `known` after each call, so
    that the first drop of a reason can be laid to its sender at no cost to other packets."""

    def __init__(self, counts: Counter[str], log: Callable[[str], None]) -> None:
        self._counts, self._log = counts, log
        self._accounts: dict[str, _Account] = {}
        self.known = 0

    def count(self, reason: str, number: int, cause: str | None, now: float) -> None:
        """Without a cause, it is expected, and is not logged."""
        self._counts[reason] += number
        account = self._account(reason)
        if cause is None:
            account.told += number
        else:
            account.cause = cause
            self._tell(reason, now)

    def notice_new(self, sender: SocketAddress | None, now: float) -> None:
        for reason in self._counts.keys() - self._accounts.keys():
            self._account(reason).cause = "" if sender is None else f"from {show(sender)}"
            self._tell(reason, now)

    def review(self, now: float) -> None:
        for reason in self._counts:
            self._tell(reason, now)

    def _account(self, reason: str) -> _Account:
        if reason not in self._accounts:
            self._accounts[reason] = _Account()
            self.known += 1
        return self._accounts[reason]

    def _tell(self, reason: str, now: float) -> None:
        account, total = self._account(reason), self._counts[reason]
        if total == account.told or now < account.quiet_until:
            return
        more = " more" if account.quiet_until > -math.inf else ""
        cause = f"; {account.cause}" if account.cause else ""
        meaning = REASONS.get(reason, "").removesuffix(" (a lower bound)")
        self._log(f"dropped {total - account.told}{more} as {reason}: {meaning}{cause}")
        account.told, account.cause = total, ""
        account.quiet_until = math.inf if reason in ROUTINE else now + INTERVAL
