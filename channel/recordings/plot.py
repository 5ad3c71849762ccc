"""A picture of a recording: when it lost packets, and its runs beside those of the model."""

from typing import TYPE_CHECKING

import numpy as np

from .gilbert_elliott import GilbertElliott
from .statistics import run_lengths, shares_reaching
from .trace import Integers, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_RECORDED, _MODELLED = "#1f5fa8", "#d9731a"
_MAX_BINS = 800
_BIN_WIDTHS = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]


def draw_trace(figure: "Figure", name: str, trace: Trace, model: GilbertElliott) -> None:
    axes = figure.subplot_mosaic(
        [["time", "time"], ["bursts", "gaps"]],
        height_ratios=(2, 3),
        gridspec_kw={"hspace": 0.08, "wspace": 0.05},
    )
    lost = trace.lost
    title = f"{name}: {lost.sum():,} of {len(lost):,} packets lost ({lost.mean():.2%})"
    figure.suptitle(title, fontweight="bold", parse_math=False)
    _draw_timeline(axes["time"], trace)
    bursts, gaps = run_lengths(lost)
    for kind, lengths in (("bursts", bursts), ("gaps", gaps)):
        if len(bursts) and len(gaps):
            _draw_lengths(axes[kind], kind, lengths, model, trace.interval_ms)
        else:
            axes[kind].text(0.5, 0.5, f"no {kind} to compare", ha="center", color="gray")
            axes[kind].set_axis_off()
    for panel in axes.values():
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)


def _draw_timeline(axes: "Axes", trace: Trace) -> None:
    packets = len(trace.lost)
    width = next(width for width in _BIN_WIDTHS if width * _MAX_BINS >= packets)
    edges = np.append(np.arange(0, packets, width), packets)
    percent = 100 * np.add.reduceat(trace.lost, edges[:-1], dtype=np.int64) / np.diff(edges)
    scale, label = 1.0, "packet"
    if trace.interval_ms is not None:
        is_long = packets * trace.interval_ms > 600_000
        unit_ms, label = (60_000, "time (minutes)") if is_long else (1000, "time (seconds)")
        scale = trace.interval_ms / unit_ms
    axes.stairs(percent, edges * scale, fill=True, color=_RECORDED, linewidth=0.5)
    axes.set(xlabel=label, xlim=(0, packets * scale), ylim=(0, 1.05 * percent.max() or 1))
    axes.set_ylabel("lost (%)" if width == 1 else f"lost (% of each {width:,} packets)")


def _draw_lengths(
    axes: "Axes", kind: str, lengths: Integers, model: GilbertElliott, interval_ms: float | None
) -> None:
    distinct, shares = shares_reaching(lengths)
    at_least = 100 * shares
    span = np.unique(np.geomspace(1, 1.5 * distinct[-1] + 1, 200).astype(np.int64))
    modelled = 100 * model.share_of_runs_reaching(span, lost=kind == "bursts")
    axes.loglog(distinct, at_least, "o", markersize=3.5, color=_RECORDED, label="recorded")
    axes.loglog(span, modelled, color=_MODELLED, label="Gilbert-Elliott fit")
    axes.set(xlabel=f"length of {kind} (packets)", ylabel=f"{kind} at least this long (%)")
    axes.set_ylim(min(at_least[-1] / 3, 8), 150)
    axes.legend(frameon=False, loc="lower left")
    scales = [axes.xaxis, axes.yaxis]
    if interval_ms is not None:
        to_ms = (lambda packets: packets * interval_ms, lambda ms: ms / interval_ms)
        top = axes.secondary_xaxis("top", functions=to_ms)
        top.set_xlabel(f"length of {kind} (ms)")
        scales.append(top.xaxis)
    for scale in scales:
        _label_plainly(scale, sparse=scale is axes.yaxis or span[-1] > 300)


def _label_plainly(scale: "Axis", sparse: bool) -> None:
    """Label a logarithmic scale 1, 2, 5, 10, or only 1, 10, 100, and not with exponents."""
    from matplotlib.ticker import LogLocator, NullFormatter

    scale.set_major_locator(LogLocator(subs=(1,) if sparse else (1, 2, 5)))
    scale.set_major_formatter("{x:,.10g}")
    scale.set_minor_formatter(NullFormatter())
