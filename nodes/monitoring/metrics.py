"""A node's status, as Prometheus metrics."""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from ...channel.net.drops import REASONS, RETIRED
from .conditions import PathState
from .counts import DELAY_EDGES

_HOP_COUNTERS = {
    "received": ("received_packets", "Packets that came over the hop"),
    "erased": ("erased_packets", "Packets that were sent over the hop and did not come"),
    "delivered": ("delivered_datagrams", "Datagrams from the hop that were passed on"),
    "repaired": ("repaired_datagrams", "Datagrams that were rebuilt or resent on the hop"),
    "late": ("late_datagrams", "Datagrams that were passed on after their deadline"),
    "lost": ("lost_datagrams", "Datagrams that the far end sent and that never came"),
    "requested": ("requested_records", "Records that this node asked its neighbour for"),
    "sent_datagrams": ("sent_datagrams", "Datagrams that this node sent over the hop"),
    "sent_packets": ("sent_packets", "Packets that this node sent over the hop"),
    "resent": ("resent_packets", "Packets that this node resent or rescued"),
    "withheld": (
        "withheld_packets",
        "Parities and retransmissions that a queue or the cap left no room for",
    ),
    "repair_bytes": ("repair_bytes", "Wire bytes of eager mode's parities and retransmissions"),
    "payload_bytes": ("payload_bytes", "Application bytes that this node sent over the hop"),
    "wire_bytes": ("wire_bytes", "Bytes that this node sent over the hop, IP and UDP included"),
}

# Each with what the status's figure is divided by.
_HOP_GAUGES = {
    "round_trip_ms": ("round_trip_seconds", "The hop's round trip", 1000),
    "queue_ms": ("queue_seconds", "How long this node's packets queue on the hop", 1000),
    "loss": ("loss_ratio", "The share of this node's packets that the hop has lately lost", 1),
    "link_bitrate": ("link_bitrate", "The bits a second that the hop's link has shown", 1),
    "max_packet": ("max_packet_bytes", "The largest UDP payload in use on the hop", 1),
    "resending": ("resending", "1 while this node resends what the hop loses", 1),
    "parity": ("parity_ratio", "Parity that this node plans for each unit of data", 1),
    "yielding": ("yielding", "1 while repair is left out, so that it does not crowd the data", 1),
}


_PATH_GAUGES = {
    "round_trip_ms": ("round_trip_seconds", "The path's round trip", 1000),
    "queue_ms": ("queue_seconds", "How long this node's packets queue on the path", 1000),
    "loss": ("loss_ratio", "The share of this node's packets that the path has lately lost", 1),
    "link_bitrate": ("link_bitrate", "The bits a second that the path's link has shown", 1),
    "share": ("share_ratio", "The path's share of the hop's data, lately", 1),
    "metered": ("metered", "1 if the path is spared while the others will do", 1),
}


def _path_metrics(hops: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    labels = ["hop", "path"]
    paths = {(hop, str(path["number"])): path for hop in hops for path in hops[hop]["paths"]}
    states = GaugeMetricFamily(
        "burstline_path_state", "1 for the state that the path is in", labels=[*labels, "state"]
    )
    sent = CounterMetricFamily(
        "burstline_path_wire_bytes", "Bytes that this node sent over the path", labels=labels
    )
    for where, path in paths.items():
        for state in PathState:
            states.add_metric([*where, state], path["state"] == state)
        sent.add_metric(where, path["wire_bytes"])
    yield from (states, sent)
    for key, (name, meaning, scale) in _PATH_GAUGES.items():
        gauge = GaugeMetricFamily(f"burstline_path_{name}", meaning, labels=labels)
        for where, path in paths.items():
            if path[key] is not None:
                gauge.add_metric(where, path[key] / scale)
        yield gauge


def _proxy_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    packets = CounterMetricFamily(
        "burstline_proxy_packets",
        "Packets, by fate. The fate received includes the others",
        labels=["direction", "fate"],
    )
    outcomes = CounterMetricFamily(
        "burstline_proxy_outcomes", "Packets, each counted once", labels=["direction", "outcome"]
    )
    for direction in ("forward", "reverse"):
        counts = status[direction]
        for fate, count in counts.items():
            packets.add_metric([direction, fate], count)
        lost = {outcome: counts.get(outcome, 0) for outcome in ("erased", "overflowed")}
        for outcome, count in {
            "passed": counts.get("received", 0) - sum(lost.values()),
            **lost,
        }.items():
            outcomes.add_metric([direction, outcome], count)
    yield from (packets, outcomes)


class Metrics(Collector):
    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status
        self._highest: dict[tuple[str, str], int] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        drops = CounterMetricFamily("burstline_drops", "Dropped, by reason", labels=["reason"])
        for reason, count in (dict.fromkeys([*REASONS, *RETIRED], 0) | status["drops"]).items():
            drops.add_metric([reason], count)
        yield drops
        meaning = "Lines that the log's reader was too slow for, or that could not be written"
        yield CounterMetricFamily(
            "burstline_log_lines_dropped", meaning, status.get("log_lines_dropped", 0)
        )
        if "hops" in status:
            yield GaugeMetricFamily("burstline_sessions", "Open sessions", status["sessions"])
            yield GaugeMetricFamily(
                "burstline_connected", "1 unless the next node is silent", status["connected"]
            )
            yield GaugeMetricFamily(
                "burstline_fault", "1 while the status has a fault", bool(status["fault"])
            )
            yield CounterMetricFamily(
                "burstline_fast_path_datagrams",
                "Those that Python did not handle",
                status["fast_path"],
            )
            if (advice := status.get("advised_bitrate")) is not None:
                meaning = "The payload bits a second that the tunnel can carry in time"
                yield GaugeMetricFamily("burstline_advised_bitrate", meaning, advice)
            yield from self._hop_metrics(status["hops"])
            yield from _path_metrics(status["hops"])
            warnings = GaugeMetricFamily(
                "burstline_warning", "1 for each warning in the status", labels=["cause", "hop"]
            )
            for warning in status["warnings"]:
                warnings.add_metric([warning["cause"], str(warning["hop"] or "")], 1)
            yield warnings
        else:
            yield from _proxy_metrics(status)

    def _hop_metrics(self, hops: dict[str, dict[str, Any]]) -> Iterator[Metric]:
        for key, (name, meaning) in _HOP_COUNTERS.items():
            counter = CounterMetricFamily(f"burstline_{name}", meaning, labels=["hop"])
            for hop, counts in hops.items():
                # A straggler lowers `erased` or `lost`, which Prometheus takes for a restart.
                highest = self._highest[key, hop] = max(
                    self._highest.get((key, hop), 0), counts[key]
                )
                counter.add_metric([hop], highest)
            yield counter
        for key, (name, meaning, scale) in _HOP_GAUGES.items():
            gauge = GaugeMetricFamily(f"burstline_{name}", meaning, labels=["hop"])
            for hop, counts in hops.items():
                if counts[key] is not None:
                    gauge.add_metric([hop], counts[key] / scale)
            yield gauge
        overhead = GaugeMetricFamily(
            "burstline_overhead_ratio", "Wire over payload bytes, less 1", labels=["hop"]
        )
        delays = HistogramMetricFamily(
            "burstline_delay_seconds", "Delay that the nodes have added so far", labels=["hop"]
        )
        for hop, counts in hops.items():
            if counts["overhead"] is not None:
                overhead.add_metric([hop], counts["overhead"])
            edges = [*map(str, DELAY_EDGES), "+Inf"]
            delays.add_metric(
                [hop],
                list(zip(edges, accumulate(counts["delays"]), strict=True)),
                counts["delay_seconds"],
            )
        yield overhead
        yield delays
