"""What the controller and its rule do at each turn of a session, to the sample."""

import math

import pytest

from rtsource.core.errors import ConfigError
from rtsource.protocol.feedback import NO_FEEDBACK, Controller
from rtsource.protocol.settings import Block, FeedbackSettings

NAN = pytest.approx(math.nan, nan_ok=True)
LINEAR = {"feature": "a", "range": (0, 10), "dwell_s": 0}
BASELINE = {"kind": "baseline", "duration_s": 6}
FEEDBACK = {"kind": "feedback", "duration_s": 60}


def controller(*blocks, **settings):
    """Return a controller that is updated ten times a second, with one sample."""
    blocks = [Block(**block) for block in blocks]
    return Controller(FeedbackSettings(**settings), blocks, 10.0, ("a", "b"))


def play(protocol, values, *, b=0.0, valid=True, reason=""):
    return [protocol.update({"a": a, "b": b}, 1, valid, reason) for a in values]


def events(protocol, kind):
    return [event for event in protocol.take_events() if event.kind == kind]


def test_before_any_update_nothing_is_shown_or_counted():
    protocol = controller(chimes=[{"feature": "b", "threshold": 1}], **LINEAR)
    status = protocol.status()
    assert status.feedback == NO_FEEDBACK == (0, 0, 0, 0)
    assert (status.rewards, status.chimes, protocol.n_ended_early) == (0, {"b": 0}, 0)
    assert not status.paused
    assert not status.finished
    assert not protocol.calibrating
    assert (status.threshold, status.feature_name) == (5, "a")


@pytest.mark.parametrize(("direction", "rewards"), [("up", [0, 0, 1]), ("down", [1, 0, 0])])
def test_a_feature_at_the_threshold_earns_nothing_in_either_direction(direction, rewards):
    shown = play(controller(direction=direction, **LINEAR), [2, 5, 8])
    assert [each.reward for each in shown] == rewards
    values = [0.2, 0.5, 0.8] if direction == "up" else [0.8, 0.5, 0.2]
    assert [each.value for each in shown] == pytest.approx(values)


def test_each_start_of_a_reward_is_counted_once():
    protocol = controller(**LINEAR)
    play(protocol, [8, 8, 2, 8])
    assert [event.count for event in events(protocol, "reward")] == [1, 2]
    assert protocol.status().rewards == 2


def test_a_chime_rings_above_its_threshold_and_not_through_an_artifact():
    chime = {"feature": "b", "threshold": 1, "dwell_s": 0.2, "refractory_s": 0}
    protocol = controller(chimes=[chime], **LINEAR)
    play(protocol, [5] * 3, b=1)
    play(protocol, [5], b=2)
    play(protocol, [5], b=2, valid=False)
    play(protocol, [5], b=2)
    assert not events(protocol, "chime")
    play(protocol, [5] * 3, b=2)
    assert len(events(protocol, "chime")) == protocol.status().chimes["b"] == 1


def test_a_brief_artifact_holds_the_value_without_its_reward_and_any_other_ends_it():
    protocol = controller(**LINEAR)
    play(protocol, [8])
    assert play(protocol, [1], valid=False, reason="blink") == [(0.8, 9, 0, 1)]
    assert play(protocol, [math.nan]) == [(0.8, 9, 0, 1)]
    assert protocol.quantity == NAN
    play(protocol, [8])
    assert play(protocol, [math.nan]) == [NO_FEEDBACK]
    play(protocol, [8])
    assert play(protocol, [8], valid=False, reason="gaps") == [NO_FEEDBACK]
    assert play(protocol, [8], valid=False, reason="blink") == [NO_FEEDBACK]


def test_a_value_that_was_measured_in_a_slight_artifact_earns_nothing_while_it_is_held():
    protocol = controller(update_s=0.3, **LINEAR)
    assert play(protocol, [8], reason="muscle tension") == [(0.8, 9, 0, 1)]
    assert [each.reward for each in play(protocol, [9] * 4)] == [0, 0, 1, 1]


def test_a_delayed_reward_needs_clean_data_both_then_and_now():
    protocol = controller(delay_s=0.2, **LINEAR)
    shown = play(protocol, [8] * 3) + play(protocol, [8], reason="muscle tension")
    shown += play(protocol, [8] * 3)
    assert [each.reward for each in shown] == [0, 0, 1, 0, 1, 0, 1]
    protocol.skip(1)
    assert play(protocol, [8] * 2) == [NO_FEEDBACK] * 2


def test_a_pause_stops_the_clock_and_is_logged_once():
    protocol = controller(FEEDBACK, **LINEAR)
    protocol.take_events()
    for name in ("resume", "pause", "pause"):
        protocol.command(name)
    assert play(protocol, [8]) == [NO_FEEDBACK]
    protocol.skip(5)
    assert (protocol.status().paused, protocol.status().elapsed_s) == (True, 0)
    protocol.command("resume")
    protocol.skip(5)
    assert (protocol.status().elapsed_s, protocol.status().clean_s) == (0.5, 0)
    assert [event.text for event in protocol.take_events()] == ["Paused.", "Resumed."]


def test_a_wrong_command_is_refused_with_its_cure():
    protocol = controller(**LINEAR)
    with pytest.raises(ConfigError, match="Did you mean 'pause'"):
        protocol.command("paus")
    with pytest.raises(ConfigError, match="The commands are pause, resume"):
        protocol.command("zzz")
    with pytest.raises(ConfigError, match="finite"):
        protocol.command("threshold", math.nan)


def test_the_operators_threshold_holds_until_it_is_withdrawn():
    protocol = controller(**LINEAR)
    protocol.command("threshold", 0.0)
    assert protocol.thresholds() == {"a up": 0}
    protocol.command("threshold", None)
    assert protocol.thresholds() == {"a up": 5}
    texts = [event.text.rpartition(" to ")[2] for event in protocol.take_events()]
    assert texts == ["0.", "the protocol's own."]


def test_only_a_block_that_is_cut_short_is_logged_as_that():
    protocol = controller({"kind": "rest", "until": "command"}, FEEDBACK, FEEDBACK, **LINEAR)
    protocol.command("next_block")
    play(protocol, [5] * 20)
    protocol.take_events()
    protocol.command("next_block")
    ended, began = protocol.take_events()
    assert ended.text == "The operator ended block 2 (feedback) after 2 s."
    assert (ended.index, began.index, protocol.n_ended_early) == (1, 2, 1)


def test_a_block_ends_only_at_its_own_marker_and_not_in_a_pause():
    waiting = {"kind": "rest", "until": {"marker": "go", "stream": "task"}}
    protocol = controller(waiting, waiting, **LINEAR)
    protocol.hear("stop", "task")
    protocol.hear("go", "other")
    protocol.command("pause")
    protocol.hear("go", "task")
    protocol.command("resume")
    assert protocol.status().index == 0
    protocol.hear("go", "task")
    protocol.hear("go", None)
    protocol.hear("go", None)
    assert protocol.finished


@pytest.mark.parametrize(("kind", "clean_s"), [("calibration", 0.5), ("baseline", 0)])
def test_only_a_calibration_counts_time_in_which_the_feature_has_no_value(kind, clean_s):
    protocol = controller({"kind": kind, "duration_s": 6}, **LINEAR)
    play(protocol, [math.nan] * 5)
    play(protocol, [5] * 5, valid=False)
    assert (protocol.status().clean_s, protocol.calibrating) == (clean_s, kind == "calibration")


def test_a_baseline_leaves_out_the_moments_in_which_an_artifact_may_have_begun():
    highest = {"kind": "percentile", "percentile": 99.999}
    protocol = controller(BASELINE, FEEDBACK, threshold=highest, **LINEAR)
    play(protocol, [1] * 19 + [2, 90, 90])
    play(protocol, [90], valid=False)
    play(protocol, [1] * 10 + [90, 90])
    play(protocol, [90], reason="muscle tension")
    play(protocol, [1] * 24)
    (done,) = events(protocol, "baseline_done")
    assert done.threshold == protocol.status().threshold == pytest.approx(2, abs=0.01)


def test_an_adaptive_inhibit_learns_in_feedback_and_shows_its_level():
    inhibit = {"feature": "b", "threshold": {"kind": "adaptive", "percentile": 50}}
    protocol = controller(inhibits=[inhibit], **LINEAR)
    assert protocol.status().inhibit_levels == [("b", NAN, NAN)]
    play(protocol, [8] * 30, b=3)
    assert play(protocol, [8], b=4) == [(0, 1, 0, 1)]
    status = protocol.status()
    assert (status.inhibited, status.inhibit_levels) == (("b",), [("b", 4, 3)])


@pytest.mark.parametrize(("n_clean", "feature"), [(7, 3), (6, NAN)])
def test_a_trial_counts_from_the_mean_before_it_if_half_of_that_time_was_clean(n_clean, feature):
    protocol = controller({"kind": "rest", "duration_s": 1}, FEEDBACK | {"against_s": 1}, **LINEAR)
    play(protocol, [0] * (10 - n_clean), valid=False)
    play(protocol, [4] * n_clean)
    play(protocol, [7])
    assert protocol.status().feature == feature
    assert len(events(protocol, "trial_void")) == (n_clean == 6)
    assert list(protocol.thresholds()) == ["a up from before"]


def test_each_condition_has_its_own_feature_direction_and_threshold():
    other = FEEDBACK | {"feature": "b", "direction": "down", "threshold": 3}
    protocol = controller(FEEDBACK, other, **LINEAR)
    assert play(protocol, [8], b=math.nan) == [(0.8, 9, 1, 1)]
    protocol.command("threshold", 9)
    protocol.command("next_block")
    assert play(protocol, [math.nan], b=2) == [(0.8, 9, 1, 1)]
    status = protocol.status()
    assert (status.feature_name, status.direction, status.threshold) == ("b", "down", 3)
    assert protocol.thresholds() == {"a up": 9, "b down": 3}
    protocol.command("threshold", None)
    assert protocol.thresholds() == {"a up": 5, "b down": 3}
    protocol.start_from({"b down": 1})
    assert protocol.thresholds() == {"a up": 5, "b down": 1}


@pytest.mark.parametrize(("settings", "falls"), [({}, True), ({"catch_up": False}, False)])
def test_a_share_that_was_missed_lowers_the_threshold_if_it_catches_up(settings, falls):
    share = {"kind": "share", "percent": 50}
    protocol = controller(BASELINE, FEEDBACK, threshold=share, **settings, **LINEAR)
    play(protocol, range(60))
    before = protocol.status().threshold
    play(protocol, [0] * 180)
    if falls:
        # Nine seconds are owed, and are to be made up within 35. The most that can be is 12.25.
        in_the_baseline = (0.5 - 9 / 35) * 57
        toward_the_latest = (1 - 9 / 12.25) * in_the_baseline
        assert protocol.status().threshold == pytest.approx(toward_the_latest, abs=0.3)
    else:
        assert protocol.status().threshold == before


def test_a_stepped_value_goes_from_0_to_1_in_equal_steps():
    shown = play(controller(stepped=True, levels=5, **LINEAR), [1, 3, 5, 7, 9])
    assert [each.value for each in shown] == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(("feature", "trouble"), [(8, "always_rewarded"), (2, "never_rewarded")])
def test_the_watch_sees_the_rewards_that_were_shown(feature, trouble):
    protocol = controller(**LINEAR)
    play(protocol, [feature] * 300)
    assert list(protocol.status().troubles) == [trouble]


def test_a_rest_keeps_the_name_and_the_direction_of_the_trial_before_it():
    other = FEEDBACK | {"feature": "b", "direction": "down"}
    protocol = controller(other, {"kind": "rest", "duration_s": 5}, FEEDBACK, **LINEAR)
    protocol.command("next_block")
    assert (protocol.status().feature_name, protocol.status().direction) == ("b", "down")


def test_a_display_form_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="display"):
        FeedbackSettings(display="hologram")
