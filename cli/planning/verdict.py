"""What `plan --trace` concludes, and how much the recording lets it claim."""

from ...lab.excerpt import Recording
from ...lab.trials import Trial
from .goal import Goal
from .uncertainty import FEWEST_OUTAGES, likely_range, percent


def too_coarse(interval_ms: float, deadline_ms: float) -> str:
    return (
        f"The recording is too coarse to tell what a setting would miss: with a packet every "
        f"{interval_ms:g} ms, it cannot show which outages a deadline of {deadline_ms:g} ms would "
        "outlast. So give the deadline alone, which tunes itself to the link. To compare settings, "
        f"record a packet every {deadline_ms / 10:g} ms or so, "
        f"as with ping -D -i {deadline_ms / 10_000:g}."
    )


def for_setting(best: Trial, goal: Goal, recording: Recording) -> str:
    outages, likely = len(recording.outages().lengths), likely_range(best.missed, recording)
    if outages < FEWEST_OUTAGES:
        found = f"only {outages} outage{'s' * (outages > 1)}" if outages else "no loss"
        sentences = [
            f"The sample is too small to rank the settings: the recording holds {found}, and that "
            f"takes {FEWEST_OUTAGES}. Record for longer. Until then, for {goal}, use the setting "
            f"marked *: its overhead is {best.overhead:.2f}, and it may miss anything from "
            f"{likely} (95% confidence)."
        ]
    else:
        sentences = [
            f"For {goal}, use the setting marked *: it misses {percent(best.missed)} "
            f"({likely}, with 95% confidence) at an overhead of {best.overhead:.2f}."
        ]
    if not best.terms.promised:
        sentences.append("It tunes itself, so it also follows a link that changes.")
    if goal.target is not None and goal.target < likely.high:
        sentences.append("The recording is too short to be sure that it meets the target.")
    return " ".join(sentences)


def for_none(trials: list[Trial], goal: Goal, recording: Recording) -> str:
    floor, outages = recording.floor() / recording.seconds, len(recording.outages().lengths)
    if goal.target is not None and goal.target < floor:
        verdict = (
            f"No setting can reach {goal}: outages longer than the deadline lose {percent(floor)} "
            "whatever is sent. Raise --deadline-ms or --target-loss."
        )
    else:
        fewest = min(trials, key=lambda trial: trial.missed)
        verdict = (
            f"No setting reaches {goal}. The least overhead is {trials[0].overhead:.2f}, and the "
            f"fewest missed are {percent(fewest.missed)}, at an overhead of {fewest.overhead:.2f}."
        )
    if outages < FEWEST_OUTAGES:
        verdict += (
            f" But with fewer than {FEWEST_OUTAGES} outages, the sample is too small to be sure."
        )
    return verdict
