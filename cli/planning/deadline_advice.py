"""What a recording's round trips say about the deadline: whether it leaves time to resend."""

import math
from typing import NamedTuple

import numpy as np

from ...channel.recordings import Trace
from ...nodes.path.acknowledger import SHORTEST_DELAY, USUAL_DELAYS
from ...nodes.session.terms import GUARD_US, MAX_DEADLINE_US


class RoundTrips(NamedTuple):
    median_ms: float
    p95_ms: float

    @classmethod
    def of(cls, traces: list[Trace]) -> "RoundTrips | None":
        """Those of the longest hop, if any recording has them."""
        hops = [
            cls(*(float(f"{ms:.3g}") for ms in np.percentile(trace.round_trips_ms, [50, 95])))
            for trace in traces
            if len(trace.round_trips_ms)
        ]
        return max(hops, key=lambda hop: hop.p95_ms, default=None)

    def deadline_to_resend_ms(self, jitter_us: int) -> int:
        """The sender must notice the loss, and resend in time, each with jitter to spare."""
        noticing_ms = 1000 * (max(USUAL_DELAYS) + SHORTEST_DELAY)
        return 10 * math.ceil((self.p95_ms + noticing_ms + (3 * jitter_us + GUARD_US) / 1000) / 10)


def advise(round_trips: RoundTrips | None, deadline_ms: float, jitter_us: int) -> str:
    if round_trips is None:
        return (
            "The recording has no round trips. If you can, make the deadline longer than the "
            "link's round trip, so that a lost datagram can be resent."
        )
    needed = round_trips.deadline_to_resend_ms(jitter_us)
    found = (
        f"The round trip is {round_trips.median_ms:g} ms, and at most {round_trips.p95_ms:g} ms "
        "for 95% of the replies."
    )
    if needed <= deadline_ms:
        return (
            f"{found} A deadline of {deadline_ms:g} ms leaves time to resend, as would any from "
            f"{needed} ms. A longer one outlasts longer outages."
        )
    mend = f"If the application can wait, give --deadline-ms {needed}."
    return (
        f"{found} A deadline of {deadline_ms:g} ms may leave no time to resend, and parity costs "
        f"more and saves less. {mend * (1000 * needed <= MAX_DEADLINE_US)}"
    ).rstrip()
