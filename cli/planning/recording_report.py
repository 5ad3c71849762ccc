"""The table and the plot of `plan --trace`."""

import argparse
from typing import TYPE_CHECKING, Any

from ..output import print_table
from .paste import print_commands

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def print_trials(result: dict[str, Any], args: argparse.Namespace) -> None:
    hops = "on both hops" if len(args.trace) == 2 else "on hop 1, with hop 2 taken as clean"
    print(f"{result['seconds']:g} s of loss {hops}; {result['delay_ms']:g} ms a hop (--delay-ms).")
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
                setting["flags"],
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
        print_commands(result["commands"])


def plot_trials(figure: "Figure", result: dict[str, Any], args: argparse.Namespace) -> None:
    axes = figure.subplots()
    axes.axhline(100 * result["unprotected"], color="C3", linestyle="--", label="no protection")
    axes.axhline(
        100 * result["floor"],
        color="black",
        linestyle=":",
        label="floor: outages longer than the deadline",
    )
    for mode, marker in (("eager", "o"), ("fixed", "s")):
        tried = [setting for setting in result["settings"] if setting["mode"] == mode]
        axes.plot(
            [s["overhead"] for s in tried],
            [100 * s["missed"] for s in tried],
            marker,
            label=f"{mode} mode",
        )
    if best := result["recommended"]:
        ring: dict[str, Any] = {"markersize": 15, "fillstyle": "none", "color": "black"}
        axes.plot(
            best["overhead"],
            100 * best["missed"],
            "o",
            label=f"recommended: {best['flags']}",
            **ring,
        )
    axes.set(
        xlabel="overhead on the busier hop",
        ylabel=f"datagrams missed within {args.deadline_ms:g} ms (%)",
    )
    axes.set(
        title=" and ".join(path.name.replace("$", r"\$") for path in args.trace),
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(args.plot, format="png")
