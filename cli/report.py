"""The closing table of `demo`, `measure` and `simulate`."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..lab.watch import PathWatch, describe_figures
from ..nodes.session.terms import FixedTerms, Terms
from .output import print_table

Status = Mapping[str, Any]

_HOP_COUNTS = ("received", "erased", "repaired", "late", "lost")
_REPAIR_COUNTS = ("resent", "withheld")
_LATENCY = "p50 {p50:g} ms, p99 {p99:g} ms, max {max:g} ms"


def hop_report(
    statuses: Sequence[Status],
    earlier: Sequence[Status] = (),
    warnings: Iterable[Status] = (),
    paths: PathWatch | None = None,
) -> dict[str, dict[str, Any]]:
    """The way from source to destination, from whichever nodes' statuses are given.

    `warnings` are those seen on the way. One about the whole path is listed under each hop.
    Unless the `paths` were watched, their figures are the last ones.
    """
    before = {_place(status): status.get("hops") for status in earlier}
    hops: dict[str, dict[str, Any]] = {}

    def gained(status: Status, hop: str, key: str) -> int:
        start = before.get(_place(status))
        return int(status["hops"][hop][key] - (start[hop][key] if start else 0))

    for status in statuses:
        role, *own = _place(status)
        if role in ("relay", "destination"):
            hop = own[0]
            hops.setdefault(hop, {}).update({key: gained(status, hop, key) for key in _HOP_COUNTS})
        if role in ("source", "relay") and (payload := gained(status, own[-1], "payload_bytes")):
            hop = own[-1]
            sent, counts = status["hops"][hop], hops.setdefault(hop, {})
            counts["overhead"] = round(gained(status, hop, "wire_bytes") / payload - 1, 4)
            counts |= {key: gained(status, hop, key) for key in _REPAIR_COUNTS if key in sent}
            if sent.get("round_trip_ms") is not None:  # else no session is open to be protected
                counts["protection"] = sent["protection"]
    if paths is None:
        paths = PathWatch()
        paths.look(earlier, 0.0)
        paths.look(statuses, 1.0)
    for hop, each in paths.report().items():
        hops.setdefault(hop, {})["paths"] = each
    for warning in [*warnings, *(w for status in statuses for w in status.get("warnings", ()))]:
        for hop in [str(warning["hop"])] if warning["hop"] else list(hops) or ["1", "2"]:
            if warning not in (listed := hops.setdefault(hop, {}).setdefault("warnings", [])):
                listed.append(warning)
    return dict(sorted(hops.items()))


def _place(status: Status) -> tuple[str, ...]:
    """A node's role, and then its hops."""
    return status["role"], *status.get("hops", ())


def total_overhead_report(
    statuses: Mapping[str, Status], proxies: Sequence[str]
) -> dict[str, float]:
    """By the proxies' own counts. Empty if a part has died, or nothing was sent."""
    if not {"source", *proxies} <= statuses.keys():
        return {}
    payload = statuses["source"]["hops"]["1"]["payload_bytes"]
    wire = sum(statuses[proxy]["wire_bytes"] for proxy in proxies)
    return {"total_overhead": round(wire / (2 * payload) - 1, 4)} if payload else {}


def terms_report(terms: Terms) -> dict[str, Any]:
    report = {"mode": terms.mode, "flags": terms.flags(), "deadline_ms": terms.deadline_us / 1000}
    if isinstance(terms, FixedTerms):
        report |= {"rate": str(terms.code.rate), "bound": str(terms.code.bound)}
    return report


def share(part: int, total: int) -> str:
    return f"{part} ({part / total:.2%})" if total else str(part)


def print_report(report: Status) -> None:
    sent, hops = report["sent"], report.get("hops", {})
    bonded = any("paths" in counts for counts in hops.values())
    rows = [("datagrams sent", str(sent)), ("delivered", str(report["delivered"]))]
    for hop, counts in hops.items():
        if "erased" in counts:
            erased = share(counts["erased"], counts["erased"] + counts["received"])
            rows.append(
                (f"hop {hop}", f"{erased} packets erased, {counts['repaired']} datagrams repaired")
            )
        if report.get("mode") != "fixed":
            rows += _repair_rows(hop, counts)
        under = "  " if "erased" in counts else f"hop {hop} "
        rows += [(f"{under}path {p['number']}", _path_text(p)) for p in counts.get("paths", ())]
    rows.append(("lost", share(report["lost"], sent)))
    if "missed" in report:
        rows.append(("missed: lost or late", share(report["missed"], sent)))
    if "unprotected_lost" in report:
        links = "path 1 alone" if bonded else "the same links"
        rows.append(("lost unprotected", f"{share(report['unprotected_lost'], sent)}, on {links}"))
    if report.get("unprotected_missed", 0) > report.get("unprotected_lost", 0):
        rows.append(("missed unprotected", share(report["unprotected_missed"], sent)))
    rows.append(("corrupt, duplicates", f"{report['corrupt']}, {report['duplicates']}"))
    rows.append(("reordered", share(report["reordered"], report["delivered"])))
    if report.get("strays"):
        rows.append(("strays", f"{report['strays']} datagrams that somebody else sent; ignored"))
    if "rate" in report:
        rows.append(("code rate", f"{report['rate']}, against a bound of {report['bound']}"))
    overheads = [f"{c['overhead']:.2f} on hop {hop}" for hop, c in hops.items() if "overhead" in c]
    if overheads:
        rows.append(("real overhead", ", ".join(overheads) + ", all headers included"))
    if "total_overhead" in report:
        total = f"{report['total_overhead']:.2f} for each byte offered, in both directions"
        for hop, counts in hops.items():
            if "paths" in counts and "total_overhead" in counts:
                total += f"; {counts['total_overhead']:.2f} over all paths of hop {hop}"
        rows.append(("total overhead", total))
    if report["delivered"]:
        rows.append(("latency", _LATENCY.format_map(report["latency_ms"])))
    if "late" in report:
        whose = "the fastest path's" if bonded else "the path's"
        path = f" on top of {whose} {report['path_ms']:g} ms" if report.get("path_ms") else ""
        rows.append(
            ("deadline", f"{report['deadline_ms']:g} ms{path}; {report['late']} came later")
        )
    if "identical" in report:
        rows.append(
            ("output file", "identical" if report["identical"] else "DIFFERS from the input")
        )
    if "own" in report:
        rows += _own_rows(report["own"])
    rows += [("on the way", incident["text"]) for incident in report.get("incidents", ())]
    print_table(rows)
    warnings = (warning for counts in hops.values() for warning in counts.get("warnings", ()))
    for text in dict.fromkeys(warning["text"] for warning in warnings):
        print("\n" + textwrap.fill(f"warning: {text}", 100, break_on_hyphens=False))


def _own_rows(own: Status) -> list[tuple[str, str]]:
    rows, page = [], own["from_page"]
    if own["sent"]:
        lost = share(own["lost"], own["sent"])
        rows.append(("your own datagrams", f"{own['sent']} sent, {lost} lost, {own['late']} late"))
    if own["delivered"]:
        rows.append(("  latency", _LATENCY.format_map(own["latency_ms"])))
    if own["drops"]:
        rows.append(("  dropped", ", ".join(f"{n} {why}" for why, n in own["drops"].items())))
    if page["sent"]:
        lost = share(page["sent"] - page["delivered"], page["sent"])
        rows.append(("sent from the page", f"{page['sent']} datagrams, {lost} lost"))
    return rows


def _path_text(path: Status) -> str:
    state = path["state"]
    if len(shares := path["state_shares"]) > 1:
        state = ", ".join(f"{name} {part:.0%}" for name, part in shares.items()) + " of the time"
    return f"{'metered, ' * path['metered']}{state}; {describe_figures(path)}"


def _repair_rows(hop: str, counts: Status) -> list[tuple[str, str]]:
    rows, under = [], "  " if "erased" in counts else f"hop {hop} "
    if len(shares := counts.get("protection_shares", {})) > 1:
        parts = "; ".join(f"{name} {part:.0%}" for name, part in shares.items())
        rows.append((f"{under}protection", f"{parts} of the time"))
    elif "protection" in counts:
        rows.append((f"{under}protection", counts["protection"]))
    if counts.get("resent") or counts.get("withheld"):
        withheld = f"{counts.get('withheld', 0)} withheld for lack of room or by the cap"
        rows.append((f"{under}repair packets", f"{counts['resent']} resent, {withheld}"))
    return rows
