"""Describe the loss in a recording: its rate, its bursts and gaps, and a model that fits them.

FILE is a log of ping or fping, irtt JSON, a capture of RTP, G.192, a table with a row a packet, or
0s and 1s as text or bytes. It is recognised by its content, and may be gzipped.
"""

import argparse
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from ... import UsageError
from ...channel.recordings import GilbertElliott, Spread, Trace, fit_gilbert_elliott, run_lengths
from ...channel.recordings.gilbert_elliott import misfit
from ...channel.recordings.plot import draw_trace
from ...channel.recordings.trace import Flags, Integers
from ..options.trace import add_trace_options, load_trace
from ..output import (
    add_force_option,
    add_json_option,
    check_output,
    new_figure,
    print_json,
    print_table,
)

_FEW_BURSTS = 30
_POOR_FIT = 0.25  # more than chance gives with that many bursts
_PARAMETERS = {
    "P": "good to bad",
    "R": "bad to good",
    "1-H": "loss while bad",
    "1-K": "loss while good",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the recording")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the loss in this file")
    add_force_option(parser)
    add_json_option(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.plot and args.plot.suffix.lower() != ".png":
        raise UsageError(f"--plot writes a PNG; give a name that ends in .png, not {args.plot}")
    check_output(args.plot, args.force)
    figure = new_figure(10, 7) if args.plot else None
    trace = load_trace(args.file, args)
    model = fit_gilbert_elliott(trace.lost)
    if figure is not None:
        draw_trace(figure, args.file.name, trace, model)
        try:
            figure.savefig(args.plot, format="png")
        except OSError as error:
            raise UsageError(f"{args.plot}: {error.strerror}; give another path") from None
    report = _report(trace, model)
    if args.json:
        print_json(report)
    else:
        _print_report(report)
    return 0


def _report(trace: Trace, model: GilbertElliott) -> dict[str, Any]:
    report = {"format": trace.format, "interval_ms": trace.interval_ms}
    loss = _describe(trace.lost, trace.interval_ms, model)
    directions = {
        name: _describe(lost, trace.interval_ms, fit_gilbert_elliott(lost))
        for name, lost in trace.directions.items()
    }
    notes = list(trace.notes)
    if 0 < loss["bursts"]["count"] < _FEW_BURSTS:
        notes.append(f"With fewer than {_FEW_BURSTS} bursts the model is rough; record for longer.")
    elif loss["lost"] and misfit(model, trace.lost) > _POOR_FIT:
        notes.append("Two states describe this loss poorly; replay the recording where you can.")
    return report | loss | {"directions": directions, "notes": notes}


def _describe(lost: Flags, interval_ms: float | None, model: GilbertElliott) -> dict[str, Any]:
    bursts, gaps = run_lengths(lost)
    percentages = (100 * value for value in astuple(model))
    return {
        "packets": len(lost),
        "lost": int(bursts.sum()),
        "loss_rate": int(bursts.sum()) / len(lost),
        "bursts": _describe_runs(bursts, interval_ms),
        "gaps": _describe_runs(gaps, interval_ms),
        "gilbert_elliott": {
            "percent": dict(zip(_PARAMETERS, percentages, strict=True)),
            "spec": model.spec,
        },
    }


def _describe_runs(lengths: Integers, interval_ms: float | None) -> dict[str, Any]:
    units = {"packets": 1, "ms": interval_ms}
    return {"count": len(lengths)} | {
        name: asdict(Spread.of(lengths, unit)) if unit and len(lengths) else None
        for name, unit in units.items()
    }


def _print_report(report: dict[str, Any]) -> None:
    packets, interval_ms = report["packets"], report["interval_ms"]
    interval = "not in the file; --interval-ms adds lengths in ms"
    if interval_ms is not None:
        interval = f"{interval_ms:g} ms, so {_figure(packets * interval_ms / 1000)} s in all"
    print_table(
        [
            ("format", report["format"]),
            ("packets", f"{packets:,}"),
            ("lost", f"{report['lost']:,} ({report['loss_rate']:.2%})"),
            ("interval", interval),
        ]
    )
    print()
    _print_runs(report)
    if report["directions"]:
        print()
        _print_directions(report["directions"])
    model = report["gilbert_elliott"]
    print("\nGilbert-Elliott model, in netem's terms:")
    print_table(
        (f"  {name}", meaning, f"{model['percent'][name]:.4g}%")
        for name, meaning in _PARAMETERS.items()
    )
    print(f"For burstline proxy:  --loss {model['spec']}")
    if report["notes"]:
        print("", *report["notes"], sep="\n")


def _print_runs(report: dict[str, Any]) -> None:
    print_table(
        (
            (f"{kind} ({unit})", f"{report[kind]['count']:,}", *map(_figure, spread.values()))
            for kind in ("bursts", "gaps")
            for unit in ("packets", "ms")
            if (spread := report[kind][unit])
        ),
        header=("length of", "count", "mean", "median", "90%", "99%", "longest"),
    )


def _print_directions(directions: dict[str, Any]) -> None:
    print_table(
        (
            (
                name,
                f"{loss['lost']:,} ({loss['loss_rate']:.2%})",
                f"{loss['bursts']['count']:,}",
                _figure(loss["bursts"]["packets"]["max"]) if loss["lost"] else "-",
                loss["gilbert_elliott"]["spec"],
            )
            for name, loss in directions.items()
        ),
        header=("direction", "lost", "bursts", "longest", "model"),
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
