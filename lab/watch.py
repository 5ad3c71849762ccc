"""What the nodes said while a stream ran. A last status shows only its final seconds."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_PATH_FIGURES = {"round_trip_ms": 2, "queue_ms": 2, "loss": 4}  # and the digits that each keeps
_WORDS = {
    "share": "share {:.0%}",
    "round_trip_ms": "round trip {:.0f} ms",
    "queue_ms": "queue {:.0f} ms",
    "loss": "loss {:.1%}",
}

Status = Mapping[str, Any]


def onward_hop(status: Status) -> str | None:
    """The one on which this node sends towards the destination."""
    sends = status.get("role") in ("source", "relay") and status.get("hops")
    return str(max(status["hops"], key=int)) if sends else None


def onward_paths(status: Status) -> dict[str, list[dict[str, Any]]]:
    """That hop's paths, by its number. Empty unless it is bonded."""
    hop = onward_hop(status)
    return {hop: paths} if hop and (paths := status["hops"][hop].get("paths")) else {}


def has_path_down(status: Status) -> bool:
    return any(path["state"] == "down" for paths in onward_paths(status).values() for path in paths)


def describe_figures(path: Status) -> str:
    known = [form.format(path[key]) for key, form in _WORDS.items() if path[key] is not None]
    return ", ".join(known) or "not measured"


class _PathRecord:
    def __init__(self, first: Status, now: float) -> None:
        self.last, self._last_at = first, now
        self.wire_bytes = 0
        self._states: defaultdict[str, float] = defaultdict(float)  # seconds in each
        self._sums: defaultdict[str, float] = defaultdict(float)  # each figure, times seconds
        self._measured: defaultdict[str, float] = defaultdict(float)  # seconds, for each figure

    def add(self, path: Status, now: float) -> None:
        seconds, gain = now - self._last_at, path["wire_bytes"] - self.last["wire_bytes"]
        self.wire_bytes += gain if gain >= 0 else path["wire_bytes"]  # it counts from zero again
        self._states[path["state"]] += seconds
        for figure in _PATH_FIGURES:
            if path[figure] is not None:
                self._sums[figure] += seconds * path[figure]
                self._measured[figure] += seconds
        self.last, self._last_at = path, now

    def report(self, all_bytes: int) -> dict[str, Any]:
        seconds = sum(self._states.values())
        states = sorted(self._states, key=self._states.__getitem__, reverse=True) if seconds else []
        return {
            **{key: self.last[key] for key in ("number", "name", "metered", "state")},
            "state_shares": {state: round(self._states[state] / seconds, 4) for state in states},
            **{figure: self._mean(figure) for figure in _PATH_FIGURES},
            "share": round(self.wire_bytes / all_bytes, 4) if all_bytes else None,
            "wire_bytes": self.wire_bytes,
        }

    def _mean(self, figure: str) -> float | None:
        seconds = self._measured[figure]
        return round(self._sums[figure] / seconds, _PATH_FIGURES[figure]) if seconds else None


class PathWatch:
    """Each path of each bonded hop. A look stands for the time since the one before it."""

    def __init__(self) -> None:
        self._hops: dict[str, dict[int, _PathRecord]] = {}

    def look(self, statuses: Iterable[Status], now: float) -> None:
        for status in statuses:
            for hop, paths in onward_paths(status).items():
                records = self._hops.setdefault(hop, {})
                for path in paths:
                    if path["number"] in records:
                        records[path["number"]].add(path, now)
                    else:
                        records[path["number"]] = _PathRecord(path, now)

    def report(self) -> dict[str, list[dict[str, Any]]]:
        """By hop: the last state, the means of the figures, and the share of all that was sent."""
        report = {}
        for hop, records in self._hops.items():
            all_bytes = sum(record.wire_bytes for record in records.values())
            report[hop] = [records[number].report(all_bytes) for number in sorted(records)]
        return report


class Watch:
    def __init__(self) -> None:
        self.paths = PathWatch()
        self.warnings: dict[tuple[str, int | None], dict[str, Any]] = {}  # by cause and hop
        self.saw_parity, self.always_resent = False, True
        self._protections: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def look(self, statuses: Sequence[Status], now: float) -> None:
        self.paths.look(statuses, now)
        for status in statuses:
            self.warnings |= {(each["cause"], each["hop"]): each for each in status["warnings"]}
            if hop := onward_hop(status):
                self._protections[hop][status["hops"][hop]["protection"]] += 1
                self.saw_parity |= status["hops"][hop]["parity"] > 0
                self.always_resent &= status["hops"][hop]["resending"]

    def protection_shares(self, hop: str) -> dict[str, float]:
        """For how much of the time each protection was in force, the commonest first."""
        looks = self._protections[hop]
        return {name: round(count / looks.total(), 4) for name, count in looks.most_common()}
