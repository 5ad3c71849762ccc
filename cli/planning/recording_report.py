"""The table and the plot of `plan --trace`."""

import argparse
from typing import TYPE_CHECKING, Any

from ..output import print_table
from .paste import print_commands
from .shape import Shape
from .uncertainty import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLOOR = "floor: outages longer than the deadline"
_SERIES: list[tuple[str, bool, str, dict[str, Any]]] = [
    (
        "eager",
        False,
        "eager mode, tuning itself",
        {"marker": "*", "color": "C2", "ms": 14, "zorder": 3},
    ),
    ("eager", True, "eager mode, with a promise", {"marker": "o", "color": "C0"}),
    ("fixed", True, "fixed mode", {"marker": "s", "color": "C1"}),
]


def print_trials(result: dict[str, Any], shape: Shape, args: argparse.Namespace) -> None:
    hops = "on both hops" if len(args.trace) == 2 else "on hop 1, with hop 2 taken as clean"
    if shape.hops == 1:
        hops = "on the one hop"
    elif shape.hops > 2:
        hops = f"on {len(args.trace)} of {shape.hops} hops, with the others taken as clean"
    outages = f"{result['outages']:,} outage{'s' * (result['outages'] != 1)}"
    print(f"{result['seconds']:g} s with {outages} {hops}.")
    if result["settings"]:
        _print_settings(result, args)
    else:
        caveat = " The sample is too small to be more exact." * result["too_few_outages"]
        print(f"It lost {_with_range(result, 'unprotected')}.{caveat}")
    _print_paragraph(result["verdict"])
    if rest := result.get("holdout"):
        _print_paragraph(
            f"On the second half, which it was not planned on, it misses "
            f"{_with_range(rest, 'missed')} at an overhead of {rest['overhead']:.2f}. "
            f"No protection misses {percent(rest['unprotected'])} there"
            + f", and the floor is {percent(rest['floor'])}" * _shows_floor(rest)
            + "."
        )
    if result["round_trip"] or not result["settings"]:
        _print_paragraph(result["advice"])
    if "commands" in result:
        print_commands(result["commands"], shape)


def _print_settings(result: dict[str, Any], args: argparse.Namespace) -> None:
    print(f"{result['delay_ms']:g} ms a hop (--delay-ms).", end=" ")
    print("Outages take both directions, and the overhead counts both.")
    print(
        f"{args.rate:g} datagrams/s of {args.size} bytes. "
        f"Missed means not there within {args.deadline_ms:g} ms.\n"
    )
    rows = [("", "0", percent(result["unprotected"]), result["unprotected_range"], "no protection")]
    for setting in result["settings"]:
        rows.append(
            (
                "*" * (setting == result["recommended"]),
                f"{setting['overhead']:.2f}",
                "~" * setting["sampled"] + percent(setting["missed"]),
                setting["missed_range"],
                setting["flags"] + ("" if setting["promised"] else "  (tunes itself)"),
            )
        )
    if _shows_floor(result):
        rows.append(("", "any", percent(result["floor"]), "", f"the {_FLOOR}"))
    print_table(rows, ("", "overhead", "missed", "95% confidence", "setting"))
    if any(setting["sampled"] for setting in result["settings"]):
        print("~ estimated from an even sample of the recording's losses")


def _shows_floor(result: dict[str, Any]) -> bool:
    """That none of a few outages was long says nothing of the next."""
    return result["floor"] is not None and bool(result["floor"] or not result["too_few_outages"])


def _with_range(figures: dict[str, Any], name: str) -> str:
    return f"{percent(figures[name])} ({figures[f'{name}_range']}, with 95% confidence)"


def _print_paragraph(text: str) -> None:
    """A sentence a line, so that no flag is split from its value."""
    print("\n" + text.replace(". ", ".\n"))


def plot_trials(figure: "Figure", result: dict[str, Any], args: argparse.Namespace) -> None:
    axes = figure.subplots()
    axes.axhline(100 * result["unprotected"], color="C3", linestyle="--", label="no protection")
    axes.axhspan(*(100 * end for end in result["unprotected_range"]), color="C3", alpha=0.08)
    if _shows_floor(result):
        axes.axhline(100 * result["floor"], color="black", linestyle=":", label=_FLOOR)
    if not result["settings"]:
        note = "The recording is too coarse to try settings on."
        axes.text(0.5, 0.05, note, transform=axes.transAxes, horizontalalignment="center")
    for mode, promised, label, style in _SERIES:
        tried = [s for s in result["settings"] if (s["mode"], s["promised"]) == (mode, promised)]
        if tried:
            points = [s["overhead"] for s in tried], [100 * s["missed"] for s in tried]
            axes.plot(*points, linestyle="none", clip_on=False, label=label, **style)
    if best := result["recommended"]:
        ring: dict[str, Any] = {"markersize": 20, "fillstyle": "none", "color": "black"}
        axes.plot(
            best["overhead"],
            100 * best["missed"],
            "o",
            label=f"recommended: {best['flags']}",
            **ring,
        )
        ends = [100 * end for end in best["missed_range"]]
        axes.plot([best["overhead"]] * 2, ends, "k_-", linewidth=1, label="95% confidence")
    axes.set(
        xlabel="overhead on the busier hop, both directions",
        ylabel=f"datagrams missed within {args.deadline_ms:g} ms (%)",
    )
    axes.set(
        title=" and ".join(path.name.replace("$", r"\$") for path in args.trace),
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    figure.legend(
        loc="outside lower center", ncols=2, frameon=False, fontsize="small", labelspacing=1.1
    )
    figure.savefig(args.plot, format="png")
