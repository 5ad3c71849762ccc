"""`plan` for a promise: both modes side by side, each measured on the virtual clock."""

import argparse
from typing import Any

from ... import UsageError
from ...lab.simulation import sample
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import (
    EASING_US,
    MAX_DEADLINE_US,
    FixedTerms,
    Terms,
    describe_budget,
    ms,
)
from ..options.terms import microseconds, terms_for
from ..output import print_json, print_table
from .figures import measure
from .paste import commands, print_commands
from .shape import Shape

MODES = ("fixed", "eager")
WORTH_WAITING = 0.05
"""Fixed mode suits only if holding every datagram saves this much overhead."""


def run(asked: Terms, shape: Shape, args: argparse.Namespace) -> None:
    traffic = Traffic(args.rate, args.size)
    if args.outage_ms is not None:
        outages, deadline = args.outage_ms, microseconds(args.deadline_ms)
    elif isinstance(asked, FixedTerms):
        margin = asked.jitter_us + EASING_US
        outages = tuple(max(0, burst * asked.slot_us - margin) for burst in (asked.b1, asked.b2))
        deadline = asked.deadline_us
    else:
        outages, deadline = asked.for_hops(2).outages_us, asked.deadline_us

    def plan(mode: str, share: float) -> Terms | None:
        try:
            return terms_for(args, mode, outages, min(MAX_DEADLINE_US, round(deadline * share)))
        except UsageError:
            return None

    chosen = {mode: asked if mode == asked.mode else plan(mode, 1) for mode in MODES}
    offers = {mode: terms for mode, terms in chosen.items() if terms is not None}
    modes = {mode: measure(terms, traffic) for mode, terms in offers.items()}
    for mode, figures in modes.items():
        for key, share in (
            ("overhead_at_shorter_deadline", 0.75),
            ("overhead_at_longer_deadline", 1.25),
        ):
            other = plan(mode, share)
            figures[key] = other and round(max(sample(other, traffic).two_way_overheads), 3)
    suits, why = _verdict(modes)
    pasted = offers[args.mode or ("fixed" if args.code else suits)]
    if args.json:
        extras = {"modes": modes, "suits": suits, "why": why, "commands": commands(pasted, shape)}
        print_json(modes[pasted.mode] | extras)
        return
    print(
        f"Outages of up to {ms(outages[0])} ms on hop 1 and {ms(outages[1])} ms on hop 2, "
        f"{ms(deadline)} ms apart,\nrepaired within {ms(deadline)} ms, "
        f"for {traffic.rate:g} datagrams/s of {traffic.size} bytes:\n"
    )
    _print_comparison(modes, deadline)
    for terms in offers.values():
        print(f"\n{terms.describe()}\n  {describe_budget(terms)}")
    print(f"\n{suits.capitalize()} mode suits: {why}.")
    print(f"Unsure of the outages? --deadline-ms {ms(deadline)} alone tunes itself to the link.")
    print_commands(commands(pasted, shape), shape)


def _verdict(modes: dict[str, dict[str, Any]]) -> tuple[str, str]:
    if len(modes) == 1:
        return next(iter(modes)), "the other cannot keep this deadline"
    saving = modes["eager"]["overhead"] - modes["fixed"]["overhead"]
    if saving > WORTH_WAITING:
        return (
            "fixed",
            f"its overhead is {saving:.2f} lower. For calls and games, --mode eager adds no delay",
        )
    bytes_sent = "fewer bytes" if saving < 0 else "hardly more bytes"
    return "eager", f"it adds no delay on a clean link, and sends {bytes_sent}"


def _print_comparison(modes: dict[str, dict[str, Any]], deadline_us: int) -> None:
    rows = [
        ("overhead on the busier hop", "overhead", "{:.2f}"),
        ("  while outages are at their worst", "overhead_under_outages", "{:.2f}"),
        (
            f"  with 25% less deadline ({ms(0.75 * deadline_us)} ms)",
            "overhead_at_shorter_deadline",
            "{:.2f}",
        ),
        (
            f"  with 25% more deadline ({ms(1.25 * deadline_us)} ms)",
            "overhead_at_longer_deadline",
            "{:.2f}",
        ),
        ("added delay, clean link", "usual_delay_ms", "{:.0f} ms"),
        ("added delay, at most", "deadline_ms", "{:.0f} ms"),
    ]

    def cell(mode: str, key: str, form: str) -> str:
        value = modes.get(mode, {}).get(key)
        return "impossible" if value is None else form.format(value)

    print_table(
        [(name, *(cell(mode, key, form) for mode in MODES)) for name, key, form in rows],
        ("", *MODES),
    )
