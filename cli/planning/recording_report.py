"""The table and the plot of `plan --trace`."""

import argparse
from typing import TYPE_CHECKING, Any

from ..output import print_table
from .paste import print_commands
from .shape import Shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    print(f"{result['seconds']:g} s of loss {hops}; {result['delay_ms']:g} ms a hop (--delay-ms).")
    print("Outages take both directions, and the overhead counts both.")
    print(
        f"{args.rate:g} datagrams/s of {args.size} bytes. "
        f"Missed means not there within {args.deadline_ms:g} ms.\n"
    )
    rows = [("", "0", f"{result['unprotected']:.3%}", "no protection")]
    for setting in result["settings"]:
        missed = "~" * setting["sampled"] + f"{setting['missed']:.3%}"
        rows.append(
            (
                "*" * (setting == result["recommended"]),
                f"{setting['overhead']:.2f}",
                missed,
                setting["flags"] + ("" if setting["promised"] else "  (tunes itself)"),
            )
        )
    rows.append(
        ("", "any", f"{result['floor']:.3%}", "the floor: outages longer than the deadline")
    )
    print_table(rows, ("", "overhead", "missed", "setting"))
    if any(setting["sampled"] for setting in result["settings"]):
        print("~ estimated from an even sample of the recording's losses")
    print(f"\n{result['verdict']}")
    if "holdout" in result:
        print(
            "On the second half, which it was not planned on, it misses {missed:.3%} "
            "at {overhead:.2f} (unprotected {unprotected:.3%}, floor {floor:.3%}).".format_map(
                result["holdout"]
            )
        )
    if "commands" in result:
        print_commands(result["commands"], shape)


def plot_trials(figure: "Figure", result: dict[str, Any], args: argparse.Namespace) -> None:
    axes = figure.subplots()
    axes.axhline(100 * result["unprotected"], color="C3", linestyle="--", label="no protection")
    axes.axhline(
        100 * result["floor"],
        color="black",
        linestyle=":",
        label="floor: outages longer than the deadline",
    )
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
