"""The live view for a terminal: a few lines on standard error, redrawn in place."""

import asyncio
import os
import sys
import textwrap

from .monitor import Monitor

_INTERVAL = 0.5
_MARGIN = 13
_SENDERS = {"hop1": "source", "hop2": "relay"}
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
        "hop1": _erased(monitor, "hop1"),
        "relay": _repaired(monitor, "relay", "1"),
        "hop2": _erased(monitor, "hop2"),
        "destination": _repaired(monitor, "destination", "2"),
    }
    rows |= {name: "DOWN" for name, part in monitor.parts.items() if not part.up}
    rows["lost"] = (
        f"{_share(protected.lost, protected.due)}, "
        f"against {_share(unprotected.lost, unprotected.due)} unprotected"
    )
    rows["latency"] = latency.format_map(probe.latencies.summary()) if probe.delivered else ""
    rows["terms"] = terms.flags() if terms else ""
    lines = [""]
    for name, text in rows.items():
        lines.append(f"{name.replace('hop', 'hop '):<{_MARGIN}}{text}")
        if name in _SENDERS:
            lines.append(" " * _MARGIN + _conditions(monitor, name))
    for alert in monitor.alerts:
        label = "FAULT" if alert["cause"] == "fault" else "WARNING"
        for part in textwrap.wrap(alert["text"], max(20, width - _MARGIN)):
            lines.append(f"{label:<{_MARGIN}}{part}")
            label = ""
    return lines


def _erased(monitor: Monitor, proxy: str) -> str:
    counts = monitor.parts[proxy].status.get("forward", {"erased": 0, "received": 0})
    text = f"erased {_share(counts['erased'], counts['received'])} packets"
    if overflowed := counts.get("overflowed"):
        text += f", and {_share(overflowed, counts['received'])} overflowed"
    return text


def _conditions(monitor: Monitor, proxy: str) -> str:
    sender = monitor.parts[_SENDERS[proxy]]
    hop = sender.status["hops"][proxy.removeprefix("hop")] if sender.up and sender.status else {}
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
