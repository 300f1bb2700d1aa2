"""The order of the blocks, and the count of their samples. There are ten samples in a second."""

import math

import pytest

from rtsource.core.errors import ConfigError
from rtsource.protocol.settings import Block
from rtsource.protocol.timeline import GAPS, Timeline, expand, starts_from_baseline, with_seeds

BASELINE = Block(kind="baseline", duration_s=10)
FEEDBACK = Block(kind="feedback", duration_s=30)


def timeline_of(*blocks):
    events = []
    return Timeline(blocks, 10.0, events), events


def test_each_block_is_announced_and_ends_on_its_last_sample():
    timeline, events = timeline_of(
        BASELINE, Block(kind="feedback", until="command", direction="up")
    )
    assert not timeline.advance(99)
    assert (timeline.index, timeline.n_begun, timeline.elapsed_s) == (0, 1, 9.9)
    assert timeline.advance(1)
    assert (timeline.index, timeline.n_begun, timeline.elapsed_s) == (1, 2, 0)
    assert not timeline.finished
    assert not timeline.extended
    assert not timeline.is_repeat
    assert [(each.text, each.index, each.duration_s, each.direction) for each in events] == [
        ("Block 1 of 2: baseline", 0, 10, None),
        ("Block 2 of 2: feedback", 1, None, "up"),
    ]
    timeline.end_block()
    assert (timeline.finished, timeline.extended, timeline.n_begun) == (True, False, 3)
    with pytest.raises(ConfigError, match="no block to end"):
        timeline.end_block()


@pytest.mark.parametrize(("lost_to", "carried_s"), [("", 0.4), ("blink", 0.4), (GAPS, 0)])
def test_samples_past_a_blocks_end_count_for_the_next_unless_they_never_came(lost_to, carried_s):
    timeline, _ = timeline_of(BASELINE, FEEDBACK)
    timeline.advance(90)
    assert timeline.advance(14, lost_to)
    assert timeline.elapsed_s == carried_s


def test_a_baseline_with_too_little_clean_data_goes_on_until_it_has_half():
    timeline, events = timeline_of(BASELINE, FEEDBACK)
    timeline.advance(20, "muscle")
    timeline.advance(40, "blink")
    assert not timeline.advance(40)
    assert not timeline.advance(9)
    assert (timeline.extended, timeline.clean_s) == (True, 4.9)
    (_, shortage) = events
    assert shortage.text == (
        "Block 1 (baseline) has 4.0 s of clean data and needs 5.0 s; it lost 4.0 s to blink, "
        "2.0 s to muscle. It goes on until there is enough."
    )
    assert (shortage.alarm, shortage.lost_s) == (False, {"blink": 4, "muscle": 2})
    assert timeline.advance(1)
    assert (timeline.index, timeline.elapsed_s, timeline.extended) == (1, 0, False)


def test_it_starts_again_after_twice_its_time():
    timeline, events = timeline_of(BASELINE, FEEDBACK)
    assert not timeline.advance(199, "blink")
    assert timeline.advance(1, "blink")
    assert (timeline.index, timeline.elapsed_s, timeline.is_repeat) == (0, 0, True)
    assert [event.alarm for event in events] == [False, False, True, False]


def test_only_a_baseline_or_a_calibration_needs_clean_data():
    timeline, _ = timeline_of(FEEDBACK, FEEDBACK)
    assert timeline.advance(300, "blink")
    timeline.end_block()
    assert timeline.finished


def test_the_operator_can_end_a_baseline_once_it_has_five_clean_seconds():
    timeline, _ = timeline_of(BASELINE, FEEDBACK)
    timeline.advance(49)
    with pytest.raises(ConfigError, match=r"Block 1 \(baseline\) has 4.9 s .* until it has 5 s"):
        timeline.end_block()
    timeline.advance(1)
    timeline.end_block()
    assert (timeline.index, timeline.elapsed_s) == (1, 0)
    with pytest.raises(ConfigError, match="no block to end"):
        timeline_of()[0].end_block()


def test_a_block_whose_fit_fails_starts_again():
    timeline, events = timeline_of(BASELINE, FEEDBACK)
    timeline.examine = lambda block: "No peak."
    assert timeline.advance(100)
    assert (timeline.index, timeline.is_repeat) == (0, False)
    assert (events[1].text, events[1].alarm) == ("No peak. Block 1 (baseline) starts again.", True)


def test_the_completed_share_counts_artifacts_but_not_gaps():
    timeline, _ = timeline_of(BASELINE, FEEDBACK)
    assert timeline.completed == 0
    timeline.advance(20, GAPS)
    timeline.advance(20, "blink")
    assert timeline.completed == pytest.approx(2 / 40)
    timeline.advance(60)
    timeline.advance(150)
    assert timeline.completed == pytest.approx((8 + 15) / 40)
    timeline.advance(150)
    assert timeline.completed == pytest.approx(38 / 40)
    assert timeline_of()[0].completed == 0


def test_a_block_with_no_limit_counts_as_one_second():
    timeline, _ = timeline_of(Block(kind="rest", until="command"), Block(kind="rest", duration_s=3))
    timeline.advance(500)
    assert timeline.completed == 1 / 4


def test_cycles_and_repeats_are_written_out_in_order():
    cycle = Block(cycle=(FEEDBACK, Block(kind="rest", duration_s=5, repeat=2)), repeat=2)
    kinds = [each.kind for each in expand([BASELINE, cycle])]
    assert kinds == ["baseline", *["feedback", "rest", "rest"] * 2]


def test_a_seed_fixes_the_order_and_the_jitter():
    trials = tuple(Block(kind="feedback", name=name, duration_s=4, jitter_s=2) for name in "ab")

    def drawn(seed):
        cycle = Block(cycle=trials, repeat=10, shuffle=True, seed=seed)
        return [(each.name, each.duration_s) for each in expand([cycle])]

    names, durations_s = zip(*drawn(1), strict=True)
    assert drawn(1) == drawn(1) != drawn(2)
    assert sorted(names) == ["a"] * 10 + ["b"] * 10 != list(names) != ["a", "b"] * 10
    assert 4 <= min(durations_s) < 4.5 < 5.5 < max(durations_s) <= 6
    assert len(set(durations_s)) == 20
    assert all(round(each, 3) == pytest.approx(each, abs=1e-9) for each in durations_s)


def test_only_a_random_block_with_no_seed_is_given_one():
    jittered = Block(kind="rest", duration_s=4, jitter_s=0.5)
    fixed, drawn, nested, own = with_seeds(
        [FEEDBACK, jittered, Block(cycle=(jittered,)), jittered.model_copy(update={"seed": 7})]
    )
    assert (fixed.seed, own.seed) == (None, 7)
    assert None not in (drawn.seed, nested.seed)
    assert drawn.seed != nested.seed


def test_a_baseline_counts_only_if_it_comes_before_any_feedback():
    rest = Block(kind="rest", until="command")
    assert starts_from_baseline(expand([rest, BASELINE, FEEDBACK]))
    assert not starts_from_baseline(expand([FEEDBACK, BASELINE]))
    assert not starts_from_baseline(expand([rest]))
    assert next(expand([rest])).duration_s == math.inf
