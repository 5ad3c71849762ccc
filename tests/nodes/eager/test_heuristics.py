"""Each heuristic of the sender earns its place: a seeded scenario fails without it.

A scenario returns a figure of which less is better. That must be within the bound as the code
stands, and past it with the one heuristic switched off.
"""

import math
from functools import cache

import pytest
import scenarios as s

NEVER = math.inf


def always(value):
    return lambda *given: value


# What is changed, to what, the scenario, and its bound.
HEURISTICS = [
    ("path.window.Window.applies", always(False), s.too_narrow, 128),
    ("path.window.Window.applies", always(True), s.delay_that_jumps, 3),
    ("path.window.TARGET_SHARE", 0.01, s.too_narrow, 128),
    ("path.window.SPARSE_TARGET", NEVER, s.a_call_beside_video, 105),
    ("path.window.MEMORY", 0.1, s.a_modem_that_fades, 608),
    ("path.window.DRAINED_SHARE", 0, s.a_route_grows_under_a_window, 132),
    ("path.window.DRAIN_INTERVAL", 1e9, s.a_route_grows_under_a_window, 132),
    ("path.window.SHALLOW_SHARE", NEVER, s.a_short_queue_overflows, 29),
    ("path.window.LONGEST_TARGET", NEVER, s.the_links_queue_under_a_long_deadline, 150),
    ("path.delay.OVERFLOW_LOSS", NEVER, s.a_short_queue_overflows, 29),
    ("path.delay.SPAN", NEVER, s.a_longer_route_with_parity, 1),
    ("path.delay.LASTING_SAMPLES", 1, s.jittery_outages, 70),
    ("path.delay.PEAK_MEMORY", 0.01, s.cellular_delays, 3),
    ("path.delay.OneWayDelay.unexcused_step", 0, s.paths_whose_delays_jump, 3),
    ("path.delay.OneWayDelay._steps_with", always(0), s.delay_that_climbs_in_steps, 3),
    ("path.bottleneck.STALL_MEMORY", 0, s.probes_into_a_stall, 9),
    ("path.bottleneck.STALL_SHARE", NEVER, s.probes_into_a_stall, 9),
    ("path.bottleneck.Bottleneck.room_below", always(NEVER), s.a_promise_on_a_narrow_link, 78),
    ("path.bottleneck.LONGEST_LIMIT", NEVER, s.parity_under_a_long_deadline, 100),
    ("path.path.NOISE_MARGIN", 0, s.heavy_jitter, 6),
    ("path.path.Path.probe_time", always(NEVER), s.an_outage_under_a_window, 132),
    ("path.path.BREAKER_SECONDS", NEVER, s.sent_to_nobody, 3961),
    (
        "path.path.Path._confirm_losses",
        lambda path, ack, gaps, now: gaps,
        s.reordering_taken_for_loss,
        3,
    ),
    (
        "path.path.Path.room_for_parity",
        lambda path, now: path.room_for_repair(True, now),
        s.a_lump_after_a_blip,
        3,
    ),
    ("path.path.LOST_TARGETS", 0, s.heavy_loss, 7),
    ("path.path.OUTAGE_ERROR", 0, s.short_outages_beside_scatter, 0),
    ("path.path.Path.worst_delay", 0, s.a_path_with_late_spells, 3),
    ("path.path.PROBE_BACKOFF", 0, s.sent_into_a_long_stall, 22),
    ("path.scheduler.STICKINESS", 0, s.reordered_by_like_paths, 3),
    ("path.scheduler.LOSS_COST", 0, s.a_lossy_path_is_faster, 3),
    ("path.scheduler.DOUBLED_LOSS_COST", 0, s.a_lossier_long_path, 48),
    ("path.scheduler.RESERVE_COST", 0, s.spent_on_a_metered_path, 5),
    ("path.scheduler.SAME_PATH_COST", 0, s.long_paths_with_outages, 54),
    ("path.scheduler.RESERVE_COST", 0, s.resent_for_a_quicker_path_with_late_spells, 3),
    ("path.scheduler.RESERVE_SLOPE", 0, s.two_paths_in_reserve, 25),
    ("path.scheduler.RESERVE_SLOPE", 1, s.a_fading_path_beside_one_in_reserve, 20),
    ("path.acknowledger.PROMPT_SECONDS", 0, s.late_at_the_relay, 9),
    ("path.acknowledger.OUTAGE_GAP", NEVER, s.late_at_the_relay, 9),
    ("path.acknowledger.CALM_DELAY", 0.025, s.answers_to_a_calm_stream, 3600),
    ("path.estimator.FEWEST_PACKETS", 1, s.a_route_grows_under_a_window, 132),
    ("path.losses.BURSTINESS", NEVER, s.outages_that_outlast_a_group, 110),
    ("path.liveness.STREAMING_INTERVAL", 1, s.cellular_delays, 3),
    ("path.liveness.STANDBY_SECONDS", 0, s.shown_idle_while_it_carries, 0),
    ("eager.probe_timeout.BACKOFF", 1, s.a_long_outage, 263),
    ("eager.probe_timeout.NOISE_MARGIN", 0, s.jittery_outages, 72),
    ("eager.probe_timeout.WORTH_ANOTHER", NEVER, s.heavy_loss, 7),
    ("eager.probe_timeout.LATE_SHARE", NEVER, s.late_at_the_relay, 9),
    ("eager.probe_timeout.ProbeTimeout.note_lateness", always(None), s.late_timers, 81),
    (
        "eager.probe_timeout.ProbeTimeout.note_loss_after_outage",
        always(None),
        s.outages_resent,
        156,
    ),
    ("eager.probe_timeout.ProbeTimeout._is_risky", always(False), s.paths_whose_delays_jump, 1),
    ("eager.probe_timeout.ProbeTimeout._timeout", always(NEVER), s.late_at_the_relay, 9),
    ("eager.probe_timeout.ProbeTimeout._suspect_at", always(NEVER), s.rescue_from_a_cut_path, 133),
    ("eager.probe_timeout.ProbeTimeout._is_in_doubt", always(False), s.jittery_outages, 85),
    ("eager.probe_timeout.DEAD_SECONDS", NEVER, s.resent_to_a_dead_path, 330),
    ("eager.probe_timeout.MOST_MARGIN_SHARE", NEVER, s.long_outages_in_heavy_jitter, 55),
    ("eager.recovery.MAX_RETRANSMISSIONS", 99, s.a_link_that_loses_nearly_all, 645),
    ("eager.recovery.WARY_SECONDS", 0, s.outages_past_the_promise, 0),
    ("eager.recovery.LONGEST_PARITY_WAIT", NEVER, s.a_loss_whose_parity_is_far_off, 100),
    ("eager.outgoing.WAIT_MARGIN", 1, s.too_narrow_with_jitter, 106),
    ("eager.outgoing.LONGEST_WAIT_SHARE", NEVER, s.a_modem_that_fades, 603),
    ("eager.capacity.HEADROOM", 1, s.spoiled_frames_of_an_advised_encoder, 5),
    ("eager.capacity.RATE_MEMORY", 0, s.spoiled_frames_of_an_advised_encoder, 5),
    ("eager.capacity.DRAIN_SECONDS", NEVER, s.spoiled_frames_of_an_advised_encoder, 5),
    ("eager.stand_in.WIDE", 0, s.a_key_frame_after_a_sparse_stream, 3),
    ("eager.stand_in.ROOMY", 8, s.punted_beside_a_spare_path, 600),
    ("eager.fec.plan.QUICK_MEMBERS", NEVER, s.a_dense_stream_and_loss, 3),
    ("eager.fec.plan.OTHER_PATH_SHARE", 0, s.long_paths_with_outages, 56),
    ("eager.fec.plan.OUTLASTED_RISK", 1, s.parity_beside_a_worse_path, 9),
    ("eager.fec.groups.MOST_SLACK", 0, s.outages_a_little_past_the_promise, 85),
    ("eager.fec.fit.MOST_FOR_OUTAGES", 1, s.parity_against_long_outages, 450),
    ("eager.fec.fit.PARITY_FOR_LOSS", 0, s.heavy_scatter_on_a_long_path, 9),
    ("eager.policer.HEAVY_LOSS", NEVER, s.a_policer, 100),
    ("eager.policer.MOST_BACKOFF", 1, s.heavy_loss_that_is_no_policer, 390),
    ("eager.budget.LASTING_TOKENS", 0, s.a_sparse_stream_under_a_cap, 0),
    ("eager.overload.CLOCK_INTERVAL", 0, s.punted_behind_a_queue, 120),
    ("session.transport.probing.PROBE_SHARE", 0, s.a_key_frame_on_a_narrow_path, 3),
    ("session.delivery.remote_clock.QUEUE_MEMORY", 0.5, s.paced_behind_a_queue, 110),
    ("session.delivery.hindsight.SECONDS", 0, s.miscounted_in_a_bad_spell, 3),
]


@cache
def as_it_stands(scenario):
    return scenario()


@pytest.mark.parametrize(
    ("name", "off", "scenario", "bound"), HEURISTICS, ids=[name for name, *_ in HEURISTICS]
)
@pytest.mark.sweep
def test_a_scenario_fails_without_it(name, off, scenario, bound, monkeypatch):
    assert as_it_stands(scenario) <= bound
    monkeypatch.setattr(f"burstline.nodes.{name}", off)
    assert scenario() > bound
