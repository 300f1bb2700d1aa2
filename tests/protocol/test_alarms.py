"""The second at which each alarm of the watch begins and ends, and what it advises."""

from dataclasses import replace

import pytest

from rtsource.core.event_catalogue import FeedbackStuck, RewardEarned
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.watch import WAITING, Watch, summarise_troubles

STEPS = 4  # in a second


class Watched:
    """A watch, and the second at which it logged each event."""

    def __init__(self, **settings):
        self.now_s = 0.0
        self.events = []
        self.log = []
        self.watch = Watch(FeedbackSettings(**settings), self._note)

    def _note(self, event):
        self.events.append(event)
        self.log.append((self.now_s, getattr(event, "trouble", "") or event.kind, event.alarm))

    def run(self, duration_s, lost_to="", value=0.5, reward=None, inhibited=False):
        """Unless it is given, the reward comes in half of each second."""
        for step in range(round(duration_s * STEPS)):
            self.now_s += 1 / STEPS
            is_rewarded = step % 2 == 0 if reward is None else reward
            self.watch.add(1 / STEPS, lost_to, value, is_rewarded, inhibited)
        return self


def test_withheld_feedback_is_an_alarm_past_half_of_the_window_and_over_below_three_tenths():
    watched = Watched().run(3, "gaps").run(12, "blink").run(40)
    assert watched.log == [(15, "feedback_withheld", True), (35, "feedback_withheld", False)]
    assert watched.events[0].text == (
        "Feedback or its reward was withheld for 15 of the last 28 s, mostly for this reason: "
        "blink. Ask the participant to rest their eyes, or train farther from the forehead."
    )
    assert not watched.watch.troubles


def test_the_first_fifteen_seconds_of_waiting_for_a_feature_are_no_trouble():
    assert Watched().run(40, WAITING).log == [(31, "feedback_withheld", True)]


@pytest.mark.parametrize(("value", "end"), [(0.09, "bottom"), (0.91, "top")])
def test_feedback_is_stuck_after_nine_tenths_at_one_end_and_free_below_six_tenths(value, end):
    watched = Watched().run(28).run(26, value=value).run(20)
    assert watched.log == [(54, "feedback_stuck", True), (66, "feedback_stuck", False)]
    assert f"stuck at the {end} of its scale for 28 s" in watched.events[0].text


@pytest.mark.parametrize("value", [0.1, 0.9])
def test_a_value_a_tenth_from_the_end_is_not_stuck(value):
    assert Watched().run(30, value=value).log == []


def test_never_and_always_being_rewarded_are_alarms():
    never = Watched().run(28).run(28, reward=False).run(5)
    assert never.log == [(56, "never_rewarded", True), (59, "never_rewarded", False)]
    assert "was never rewarded in the last 28 s" in never.events[0].text
    always = Watched().run(28).run(28, reward=True).run(20)
    assert always.log == [(54, "always_rewarded", True), (68, "always_rewarded", False)]


def test_feedback_is_judged_only_once_it_fills_the_window_and_half_of_it_was_shown():
    after_baseline = Watched().run(10, value=None).run(28, reward=False)
    assert after_baseline.log == [(37, "never_rewarded", True)]
    after_artifacts = Watched().run(14, "blink").run(14, reward=False)
    assert after_artifacts.log == [(28, "never_rewarded", True)]


@pytest.mark.parametrize(
    ("settings", "inhibited", "of_scale", "of_threshold"),
    [
        ({}, True, "An inhibit", "An inhibit"),
        ({"plugin": "mine"}, False, "plug-in's options", "plug-in's options"),
        ({"range": (1, 2), "threshold": 5}, False, "range does not fit", "or use threshold ="),
        ({"threshold": {"kind": "share", "percent": 30}}, False, "new baseline", "follows slowly"),
    ],
)
def test_the_advice_fits_the_cause(settings, inhibited, of_scale, of_threshold):
    watched = Watched(**settings).run(28, value=0.0, reward=False, inhibited=inhibited)
    assert of_scale in watched.watch.troubles["feedback_stuck"]
    assert of_threshold in watched.watch.troubles["never_rewarded"]


def test_tension_is_logged_once_it_fills_most_of_three_seconds_and_until_a_second_is_free():
    brief = Watched().run(3).run(2.25, "muscle").run(3)
    assert brief.log == []
    lasting = Watched().run(3).run(1, "muscle").run(1.5, "muscle tension").run(3)
    assert [(at_s, alarm) for at_s, _, alarm in lasting.log] == [(6, False), (7, False)]
    assert lasting.events[0].ago_s == 4
    assert lasting.run(3, "muscle").log[2][0] == 11


def test_closed_eyes_are_told_once_and_so_is_their_opening():
    watched = Watched()
    for are_closed in (False, True, True, False, False):
        watched.watch.follow_eyes(are_closed)
    assert watched.log == [(0, "eyes_closed", True), (0, "eyes_opened", False)]


def test_a_summary_has_one_line_for_each_kind_of_trouble():
    events = [
        replace(FeedbackStuck("First."), sample=300),
        replace(RewardEarned("Reward", count=1), sample=400),
        replace(FeedbackStuck("Second."), sample=900),
    ]
    assert summarise_troubles(events, sfreq=10) == ["At 30, 90 s: First."]
