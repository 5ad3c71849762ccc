"""The live view for a terminal: a few lines on standard error, redrawn in place."""

import asyncio
import os
import sys
import textwrap
from collections import Counter
from typing import Any

from ..lab.testbed import NODES
from ..lab.watch import describe_figures
from .monitor import Monitor

_INTERVAL = 0.5
_MARGIN = 13
_SENDERS = {1: "source", 2: "relay"}
_UP_AND_CLEAR = "\x1b[{}F\x1b[J"


async def show(monitor: Monitor, total: int | None) -> None:
    """Runs until it is cancelled, and then wipes its lines."""
    drawn = 0
    try:
        while True:
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            lines = [line[: width - 1] for line in view(monitor, total, width - 1)]
            wipe, drawn = _UP_AND_CLEAR.format(drawn) * bool(drawn), len(lines)
            # A terminal that is slow, or stopped with Ctrl-S, must not stop the traffic.
            await asyncio.to_thread(_write, wipe + "".join(f"{line}\n" for line in lines))
            await asyncio.sleep(_INTERVAL)
    finally:
        _write(_UP_AND_CLEAR.format(drawn) * bool(drawn))


def view(monitor: Monitor, total: int | None, width: int) -> list[str]:
    protected, unprotected = monitor.scores["protected"], monitor.scores["unprotected"]
    probe, terms = protected.probe, monitor.terms
    progress = f" of {total} ({probe.sent / total:.0%})" if total else "; Ctrl-C ends it"
    latency = "p50 {p50:g} ms, p99 {p99:g} ms, max {max:g} ms"
    rows = {
        "source": f"sent {probe.sent}{progress}",
        "hop 1": _erased(monitor, 1),
        "relay": _repaired(monitor, "relay", "1"),
        "hop 2": _erased(monitor, 2),
        "destination": _repaired(monitor, "destination", "2"),
    }
    rows |= {name: "DOWN" for name in NODES if not monitor.parts[name].up}
    bonded = any(_as_sent(monitor, hop).get("paths") for hop in _SENDERS)
    rows["lost"] = (
        f"{_share(protected.lost, protected.due)}, "
        f"against {_share(unprotected.lost, unprotected.due)} unprotected"
        f"{' on path 1 alone' * bonded}"
    )
    rows["latency"] = latency.format_map(probe.latencies.summary()) if probe.delivered else ""
    if (own := monitor.own.report())["sent"]:
        rows["your own"] = f"sent {own['sent']}, back {own['delivered']}, lost {own['lost']}"
    if monitor.incidents.latest:
        rows["last event"] = monitor.incidents.latest[-1]["text"]
    rows["terms"] = terms.flags() if terms else ""
    details = {f"hop {hop}": _details(monitor, hop) for hop in _SENDERS}
    lines = [""]
    for name, text in rows.items():
        lines += [f"{name:<{_MARGIN}}{text}", *details.get(name, ())]
    for alert in monitor.alerts:
        label = "FAULT" if alert["cause"] == "fault" else "WARNING"
        for part in textwrap.wrap(alert["text"], max(20, width - _MARGIN)):
            lines.append(f"{label:<{_MARGIN}}{part}")
            label = ""
    return lines


def _erased(monitor: Monitor, hop: int) -> str:
    if not any(proxy.up for proxy in monitor.proxies(hop)):
        return "DOWN"
    counts: Counter[str] = Counter()
    for proxy in monitor.proxies(hop):
        counts.update(proxy.status.get("forward", {}))
    text = f"erased {_share(counts['erased'], counts['received'])} packets"
    if overflowed := counts.get("overflowed"):
        text += f", and {_share(overflowed, counts['received'])} overflowed"
    return text


def _as_sent(monitor: Monitor, hop: int) -> dict[str, Any]:
    """The hop as the node that sends on it reports it. Empty while that is down."""
    sender = monitor.parts[_SENDERS[hop]]
    return sender.status["hops"][str(hop)] if sender.up and sender.status else {}


def _details(monitor: Monitor, hop: int) -> list[str]:
    sent = _as_sent(monitor, hop)
    lines = [" " * _MARGIN + _conditions(sent)]
    for path in sent.get("paths", ()):
        label = f"  path {path['number']}"
        state = path["state"].upper() if path["state"] in ("down", "elsewhere") else path["state"]
        lines.append(
            f"{label:<{_MARGIN}}{state}{', metered' * path['metered']}; {describe_figures(path)}"
        )
    return lines


def _conditions(hop: dict[str, Any]) -> str:
    if any(hop.get(key) is None for key in ("round_trip_ms", "queue_ms", "loss")):
        return "not measured"
    figures = "round trip {round_trip_ms:.0f} ms, queue {queue_ms:.0f} ms, loss {loss:.1%}"
    return f"{figures.format_map(hop)}; {hop['protection']}"


def _repaired(monitor: Monitor, node: str, hop: str) -> str:
    status = monitor.parts[node].status
    return f"repaired {status['hops'][hop]['repaired'] if status else 0} datagrams"


def _share(part: int, total: int) -> str:
    return f"{part} ({part / max(1, total):.1%})"


def _write(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)
