"""What `plan` measures of one setting, when it has no recording."""

from typing import Any

from ...channel.proxy.loss_spec import parse_loss
from ...lab.simulation import sample
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import FixedTerms, Terms
from ..options.link import worst_loss
from ..report import terms_report


def measure(terms: Terms, traffic: Traffic) -> dict[str, Any]:
    first, second = map(parse_loss, worst_loss(terms))
    clean, worst = sample(terms, traffic), sample(terms, traffic, (first, second))
    figures = terms_report(terms) | {
        "overhead": round(max(clean.two_way_overheads), 3),
        "overhead_under_outages": round(max(worst.two_way_overheads), 3),
        "usual_delay_ms": clean.probe.latencies.summary()["p50"],
        "budget_ms": {name: time / 1000 for name, time in terms.budget()},
    }
    if isinstance(terms, FixedTerms):
        figures |= {"code": [terms.b1, terms.b2, terms.T], "slot_ms": terms.slot_us / 1000}
    return figures
