"""`plan --trace`: tries settings on a recording, and recommends one."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from ... import UsageError
from ...channel.recordings import Trace
from ...lab.excerpt import Flags, Recording
from ...lab.trials import QUICK_EFFORT, THOROUGH_EFFORT, Trial, candidates, capped, run_trial
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import DEFAULT_DEADLINE_US, DEFAULT_JITTER_US, EagerTerms, Terms
from ..options.terms import microseconds
from ..options.trace import load_trace
from ..output import check_output, new_figure, print_json
from ..progress import progress
from . import verdict
from .deadline_advice import RoundTrips, advise
from .goal import Goal
from .paste import commands
from .recording_report import plot_trials, print_trials
from .shape import Shape
from .uncertainty import FEWEST_OUTAGES, likely_range

USUAL_OVERHEAD, USUAL_DELAY_MS, LONGEST_DELAY_MS = 0.5, 20.0, 2000.0
PING_INTERVAL_MS = 1000.0
FEWEST_PACKETS_A_DEADLINE = 3
FINALISTS, FINAL_ROUNDS = 2, 2


def run(shape: Shape, args: argparse.Namespace) -> None:
    if args.deadline_ms == 0 or len(args.trace) > 2:
        raise UsageError(
            "give a --deadline-ms above 0, and one --trace for each of at most two hops"
        )
    args.deadline_ms = args.deadline_ms or DEFAULT_DEADLINE_US / 1000
    check_output(args.plot, args.force)
    figure = new_figure(8, 5) if args.plot else None
    traces = [load_trace(path, args) for path in args.trace]
    hops = [_timed(path, trace) for path, trace in zip(args.trace, traces, strict=True)]
    recording, round_trips = Recording.of(hops, args.deadline_ms / 1000), RoundTrips.of(traces)
    jitter_us = (
        DEFAULT_JITTER_US["eager"] if args.jitter_ms is None else microseconds(args.jitter_ms)
    )
    delay_ms = _delay_ms(args, round_trips)
    result: dict[str, Any] = {
        "delay_ms": delay_ms,
        "round_trip": round_trips._asdict() if round_trips else None,
        "advice": advise(round_trips, args.deadline_ms, jitter_us),
        "settings": [],
        "recommended": None,
    }
    coarsest_ms = round(1000 * max(interval for _, interval in hops), 3)
    if coarsest_ms * FEWEST_PACKETS_A_DEADLINE > args.deadline_ms:
        alone = EagerTerms.self_tuning(microseconds(args.deadline_ms), jitter_us)
        result |= _baselines(recording) | {
            "floor": None,
            "verdict": verdict.too_coarse(coarsest_ms, args.deadline_ms),
            "commands": commands(alone, shape),
        }
    else:
        result |= _compare_settings(recording, delay_ms / 1000, shape, args)
    if figure is not None:
        plot_trials(figure, result, args)
    (print_json if args.json else partial(print_trials, shape=shape, args=args))(result)


def _timed(path: Path, trace: Trace) -> tuple[Flags, float]:
    """Its losses, and its interval in seconds. Prints its notes."""
    notes, interval_ms = trace.notes, trace.interval_ms
    if interval_ms is None:
        if not trace.format.endswith("ping"):
            raise UsageError(
                f"{path} does not say how far apart its packets are; give --interval-ms"
            )
        interval_ms = PING_INTERVAL_MS
        notes += (
            "It shows no interval, so ping's usual second is taken; else give --interval-ms.",
        )
    for note in notes:
        print(f"{path}: {note}", file=sys.stderr)
    return trace.lost, interval_ms / 1000


def _delay_ms(args: argparse.Namespace, round_trips: RoundTrips | None) -> float:
    if args.delay_ms is not None:
        return float(args.delay_ms)
    return min(round_trips.median_ms / 2, LONGEST_DELAY_MS) if round_trips else USUAL_DELAY_MS


def _compare_settings(
    recording: Recording, delay: float, shape: Shape, args: argparse.Namespace
) -> dict[str, Any]:
    half = recording.lost.shape[1] // 2
    if args.holdout and not half:
        raise UsageError("the recording is too short to halve; leave out --holdout")
    planned_on = recording.part(slice(half)) if args.holdout else recording
    traffic = Traffic(args.rate, args.size)
    goal = Goal(
        USUAL_OVERHEAD
        if args.max_overhead is None and args.target_loss is None
        else args.max_overhead,
        None if args.target_loss is None else args.target_loss / 100,
    )
    trials = _try_all(
        _candidates(args, planned_on, traffic, shape), planned_on, traffic, delay, goal
    )
    result = _baselines(planned_on) | {"settings": [_figures(t, planned_on) for t in trials]}
    best = goal.choose(trials, can_rank=not result["too_few_outages"])
    if best is None:
        return result | {"verdict": verdict.for_none(trials, goal, planned_on)}
    if args.holdout:
        rest = recording.part(slice(half, None))
        check = run_trial(best.terms, rest, traffic, delay, THOROUGH_EFFORT)
        result["holdout"] = _baselines(rest) | _figures(check, rest)
    return result | {
        "verdict": verdict.for_setting(best, goal, planned_on),
        "recommended": _figures(best, planned_on),
        "commands": commands(best.terms, shape),
    }


def _candidates(
    args: argparse.Namespace, recording: Recording, traffic: Traffic, shape: Shape
) -> list[Terms]:
    jitter = None if args.jitter_ms is None else microseconds(args.jitter_ms)
    deadline, two_hops = microseconds(args.deadline_ms), len(args.trace) == 2
    found = candidates(deadline, traffic, two_hops, jitter, recording.is_scattered())
    found = [terms for terms in found if args.mode in (None, terms.mode)]
    if shape.hops != 2:  # the promises are for two, and the deadline alone is for any number
        found = [terms for terms in found if not terms.promised]
    if not found:
        raise UsageError(f"no setting fits into {args.deadline_ms:g} ms; raise --deadline-ms")
    return found


def _try_all(
    settings: list[Terms], recording: Recording, traffic: Traffic, delay: float, goal: Goal
) -> list[Trial]:
    """A quick look at every setting, then a long one at those that could be recommended."""
    attempt = partial(run_trial, recording=recording, traffic=traffic, delay=delay)
    trials: dict[Terms, Trial] = {}
    settled: set[Terms] = set()
    with (
        ProcessPoolExecutor(min(8, os.cpu_count() or 1)) as pool,
        progress("trying settings", 2 * len(settings)) as show,
    ):

        def look_at(efforts: dict[Terms, int]) -> None:
            jobs = [pool.submit(attempt, terms, effort=effort) for terms, effort in efforts.items()]
            for trial in (job.result() for job in jobs):
                trials[trial.terms] = trial
                if not trial.sampled or efforts[trial.terms] == THOROUGH_EFFORT:
                    settled.add(trial.terms)
                show(len(trials))

        look_at({terms: QUICK_EFFORT if terms.promised else THOROUGH_EFFORT for terms in settings})
        for trial in [trial for trial in trials.values() if not trial.terms.promised]:
            if not goal.affords(trial) and (thrifty := capped(trial, goal.max_overhead or 0)):
                look_at({thrifty: THOROUGH_EFFORT})
        for _ in range(FINAL_ROUNDS):  # a small sample flatters some, and then others lead
            leaders = sorted(filter(goal.met_by, trials.values()), key=goal.rank)[:FINALISTS]
            look_at({t.terms: THOROUGH_EFFORT for t in leaders if t.terms not in settled})
    return sorted(trials.values(), key=lambda trial: trial.overhead)


def _baselines(recording: Recording) -> dict[str, Any]:
    seconds, outages = recording.seconds, len(recording.outages().lengths)
    unprotected = recording.unprotected() / seconds
    return {
        "seconds": seconds,
        "outages": outages,
        "too_few_outages": outages < FEWEST_OUTAGES,
        "unprotected": unprotected,
        "unprotected_range": likely_range(unprotected, recording),
        "floor": recording.floor() / seconds,
    }


def _figures(trial: Trial, recording: Recording) -> dict[str, Any]:
    terms = trial.terms
    return {
        "mode": terms.mode,
        "promised": terms.promised,
        "flags": terms.flags(),
        "missed": trial.missed,
        "missed_range": likely_range(trial.missed, recording),
        "overhead": round(trial.overhead, 3),
        "sampled": trial.sampled,
    }
