"""`plan --trace`: tries settings on a recording, and recommends one."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from ... import UsageError
from ...lab.excerpt import Recording
from ...lab.trials import QUICK_EFFORT, THOROUGH_EFFORT, Trial, candidates, capped, run_trial
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import Terms
from ..options.terms import microseconds
from ..options.trace import load_trace
from ..output import check_output, new_figure, print_json
from ..progress import progress
from .goal import Goal
from .paste import commands
from .recording_report import plot_trials, print_trials
from .shape import Shape

USUAL_OVERHEAD, USUAL_DELAY_MS = 0.5, 20.0
FEWEST_PACKETS_A_DEADLINE = 3
FINALISTS, FINAL_ROUNDS = 2, 2


def run(shape: Shape, args: argparse.Namespace) -> None:
    if not args.deadline_ms or len(args.trace) > 2:
        raise UsageError("give --deadline-ms D, and one --trace for each of at most two hops")
    check_output(args.plot, args.force)
    figure = new_figure(8, 5) if args.plot else None
    recording, coarsest_ms = _read(args)
    half = recording.lost.shape[1] // 2
    if args.holdout and not half:
        raise UsageError("the recording is too short to halve; leave out --holdout")
    planned_on = recording.part(slice(half)) if args.holdout else recording
    traffic, delay_ms = (
        Traffic(args.rate, args.size),
        USUAL_DELAY_MS if args.delay_ms is None else args.delay_ms,
    )
    goal = Goal(
        USUAL_OVERHEAD
        if args.max_overhead is None and args.target_loss is None
        else args.max_overhead,
        None if args.target_loss is None else args.target_loss / 100,
    )
    result: dict[str, Any] = _baselines(planned_on) | {
        "delay_ms": delay_ms,
        "settings": [],
        "recommended": None,
    }
    trials: list[Trial] = []
    best = None
    if coarsest_ms * FEWEST_PACKETS_A_DEADLINE > args.deadline_ms:
        result["verdict"] = (
            f"The recording is too coarse to tell: with a packet every {coarsest_ms:g} ms, it "
            f"cannot show which outages a deadline of {args.deadline_ms:g} ms would outlast. "
            f"Record one every {args.deadline_ms / 10:g} ms or so, "
            f"as with ping -i {args.deadline_ms / 10_000:g}."
        )
    else:
        settings = _candidates(args, traffic, shape)
        trials = _try_all(settings, planned_on, traffic, delay_ms / 1000, goal)
        best = goal.choose(trials)
        result |= {
            "settings": list(map(_figures, trials)),
            "verdict": _verdict(best, trials, goal, planned_on),
        }
    if best is not None:
        result |= {"recommended": _figures(best), "commands": commands(best.terms, shape)}
        if args.holdout:
            rest = recording.part(slice(half, None))
            check = run_trial(best.terms, rest, traffic, delay_ms / 1000, THOROUGH_EFFORT)
            result["holdout"] = _baselines(rest) | _figures(check)
    if figure is not None:
        plot_trials(figure, result, args)
    (print_json if args.json else partial(print_trials, shape=shape, args=args))(result)


def _read(args: argparse.Namespace) -> tuple[Recording, float]:
    hops = []
    for path in args.trace:
        trace = load_trace(path, args)
        if trace.interval_ms is None:
            raise UsageError(
                f"{path} does not say how far apart its packets are; give --interval-ms"
            )
        for note in trace.notes:
            print(f"{path}: {note}", file=sys.stderr)
        hops.append((trace.lost, trace.interval_ms / 1000))
    return Recording.of(hops, args.deadline_ms / 1000), round(
        1000 * max(step for _, step in hops), 3
    )


def _candidates(args: argparse.Namespace, traffic: Traffic, shape: Shape) -> list[Terms]:
    jitter = None if args.jitter_ms is None else microseconds(args.jitter_ms)
    found = candidates(microseconds(args.deadline_ms), traffic, len(args.trace) == 2, jitter)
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
    seconds = recording.seconds
    return {
        "seconds": seconds,
        "unprotected": recording.unprotected() / seconds,
        "floor": recording.floor() / seconds,
    }


def _figures(trial: Trial) -> dict[str, Any]:
    terms = trial.terms
    return {
        "mode": terms.mode,
        "promised": terms.promised,
        "flags": terms.flags(),
        "missed": trial.missed,
        "overhead": round(trial.overhead, 3),
        "sampled": trial.sampled,
    }


def _verdict(best: Trial | None, trials: list[Trial], goal: Goal, recording: Recording) -> str:
    floor, resolution = (
        recording.floor() / recording.seconds,
        recording.interval / recording.seconds,
    )
    if best is not None:
        verdict = (
            f"For {goal}, use the setting marked *: "
            f"it misses {best.missed:.3%} at an overhead of {best.overhead:.2f}."
        )
        if not best.terms.promised:
            verdict += " It tunes itself, so it also follows a link that changes."
        if not recording.unprotected():
            return (
                f"{verdict} But the recording holds no loss, so it says little; record for longer."
            )
        if goal.target is not None and goal.target < 3 * resolution:
            return f"{verdict} But the recording is too short to tell so small a loss from none."
        return verdict
    if goal.target is not None and goal.target < floor:
        return (
            f"No setting can reach {goal}: outages longer than the deadline lose {floor:.3%} "
            "whatever is sent. Raise --deadline-ms or --target-loss."
        )
    fewest = min(trials, key=lambda trial: trial.missed)
    return (
        f"No setting reaches {goal}. The least overhead is {trials[0].overhead:.2f}, and the "
        f"fewest missed are {fewest.missed:.3%}, at an overhead of {fewest.overhead:.2f}."
    )
