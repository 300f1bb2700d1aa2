from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.events import Event
from rtsource.engine.input.intake import Chunk, Intake, Pull, StreamTiming
from rtsource.engine.input.lateness import Lateness
from rtsource.engine.input.probe import judge_timing, take_backlog
from rtsource.io.channels.mapping import map_channels
from tests.signals import header

START = 1000.0


def times(duration_s, sfreq=250.0):
    return START + np.arange(round(duration_s * sfreq)) / sfreq


def pulls(stamps, arrivals, chunk=10):
    """Each row holds its own number; a chunk arrives just after its last sample does."""
    rows = np.arange(len(stamps), dtype=float)[:, None]
    spans = [slice(start, start + chunk) for start in range(0, len(stamps), chunk)]
    return [Pull(rows[span], stamps[span], arrivals[span][-1] + 0.001) for span in spans]


def take(all_pulls, timing=StreamTiming(0.04)):  # noqa: B008
    """Return the local stamps, and each event with the number of samples before it."""
    intake = Intake(250.0, timing)
    lateness, items = Lateness(intake, 250.0, 5), []
    for pull in all_pulls:
        for rest in intake.take(pull):
            while isinstance(rest, Chunk):
                change, chunk, rest = lateness.split(rest, pull.arrival, 0.0)
                items += [change, chunk] if change else [chunk]
            items += [rest] if rest else []
    del items[[getattr(item, "kind", "") for item in items].index("timely")]  # the start's
    rows, local, events = [], [], []
    for item in [*items, *intake.settle()]:
        if isinstance(item, Event):
            events.append((len(rows), item))
        else:
            rows += item.rows[:, 0].tolist()
            local += item.local.tolist()
    assert rows == list(range(sum(len(pull.rows) for pull in all_pulls)))
    return np.array(local), events


def kinds(events):
    return [(sample, event.kind) for sample, event in events]


def test_stamps_on_the_lsl_clock_are_kept_exactly():
    local, events = take(pulls(times(5), times(5)))
    np.testing.assert_array_equal(local, times(5))
    assert events == []


@pytest.mark.parametrize("shift", [1.7e9, -900.0])
def test_stamps_on_a_foreign_clock_are_moved_onto_the_local_one(shift):
    local, events = take(pulls(times(5) + shift, times(5)))
    np.testing.assert_allclose(local, times(5), rtol=0, atol=0.002)
    assert kinds(events) == [(0, "foreign_clock")]


def test_after_a_jump_backwards_samples_stay_in_order_and_in_time():
    stamps = times(30)
    stamps[5003:] -= 100
    local, events = take(pulls(stamps, times(30)))
    np.testing.assert_allclose(local, times(30), rtol=0, atol=0.002)
    assert [kind for _, kind in kinds(events)] == ["foreign_clock", "clock_jump"]
    assert events[1][0] == 5003


def test_five_missing_seconds_are_one_gap_and_later_stamps_are_right():
    true = np.delete(times(20), range(2000, 3250))
    local, [(sample, gap)] = take(pulls(true, true))
    np.testing.assert_array_equal(local, true)
    assert (sample, gap.data) == (2000, {"duration_s": pytest.approx(5), "n_missing": 1250})


def test_a_clock_that_leaps_ahead_does_not_move_the_protocol_on():
    stamps = times(10)
    stamps[1000:] += 3600
    gap = next(event for _, event in take(pulls(stamps, times(10)))[1] if event.kind == "gap")
    assert gap.data["n_missing"] <= 1


def test_a_backlog_is_late_until_its_newest_samples():
    true = times(10)
    events = take(pulls(true, np.where((true >= START + 4) & (true < START + 7), START + 7, true)))[
        1
    ]
    assert kinds(events) == [(1000, "late"), (pytest.approx(1640, abs=5), "timely")]


def test_after_invalid_rows_only_the_newest_block_is_timely_so_that_stamps_keep_rising():
    burst = Pull(np.arange(50.0)[:, None], times(0.2), START + 0.2)
    for burst_s, n_late in ((0.04, 45), (0.5, 0)):
        intake = Intake(250.0, StreamTiming(burst_s))
        (chunk,) = intake.take(burst)
        *_, rest = Lateness(intake, 250.0, 5).split(chunk, START + 0.2, START + 0.199)
        assert (50 - len(rest.local) if rest else 0) == n_late


def test_a_sender_that_pauses_its_clock_is_late_and_then_accepted_with_an_alarm():
    true = times(12)
    events = take(pulls(true, true + 3 * (true >= START + 4)))[1]
    assert [kind for _, kind in kinds(events)] == ["late", "lag", "foreign_clock", "timely"]
    assert events[1][1].alarm


def test_a_rate_that_is_a_few_percent_off_raises_one_alarm():
    [(_, alarm)] = take(pulls(times(60, 260), times(60, 260)))[1]
    assert "`sfreq=260`" in alarm.text


@given(st.lists(st.tuples(st.integers(0, 999), st.floats(allow_subnormal=False, width=32))))
def test_no_stamps_however_wild_lose_or_reorder_a_sample(changes):
    stamps = times(4)
    for sample, stamp in changes:
        stamps[sample] = stamp
    assert np.isfinite(take(pulls(stamps, times(4)))[0]).all()


def judge(stamps, arrivals, *, given=False, chunk=10):
    channel_map = map_channels(header(("Oz",)))
    return judge_timing(pulls(stamps, arrivals, chunk), channel_map, rate_was_given=given)


@pytest.mark.parametrize("true_sfreq", [125, 500])
def test_a_rate_that_the_stream_contradicts_is_an_error_unless_the_user_gave_it(true_sfreq):
    true = times(3, true_sfreq)
    [problem] = judge(true, true)[1]
    assert problem.severity == "error"
    assert f"about {true_sfreq} samples" in problem.text
    assert judge(true, true, given=True)[1][0].severity == "warning"


@pytest.mark.parametrize("stamps", [times(3) * 1000, np.full(750, -5.0), np.full(750, np.nan)])
def test_stamps_that_do_not_count_seconds_give_way_to_arrival_times(stamps):
    timing, [problem] = judge(stamps, times(3))
    local, events = take(pulls(stamps, times(3)), timing)
    np.testing.assert_allclose(local, times(3), rtol=0, atol=0.002)
    assert (problem.severity, events) == ("warning", [])


def test_a_gap_or_long_chunks_at_the_start_do_not_look_like_a_wrong_rate():
    holed = np.delete(times(4), range(100, 600))
    assert judge(holed, holed)[1] == []
    timing, problems = judge(times(3), times(3), chunk=125)
    assert (timing.burst_s, problems) == (pytest.approx(0.5), [])


def test_of_a_backlog_in_many_pulls_the_last_second_is_kept_as_one():
    numbers = np.arange(1000.0)
    waiting = [Pull(part[:, None], part / 100, part[-1]) for part in np.split(numbers, 20)]
    connection = SimpleNamespace(
        header=SimpleNamespace(sfreq=100.0), pull=lambda _: waiting.pop(0) if waiting else None
    )
    (backlog,) = take_backlog(connection)
    assert backlog.rows[:, 0].tolist() == numbers[-110:].tolist()
    assert (backlog.stamps[0], backlog.arrival) == (8.9, 999)
    assert take_backlog(connection) == []
