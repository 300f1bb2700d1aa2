"""The watch over where the feedback arrives, on a clock of our own."""

import pytest

from rtsource.core.event_catalogue import ReceiversChanged, events_of
from rtsource.engine.links.display_reports import Audience, DisplayReport, Frame
from rtsource.engine.output.delivery import DeliveryWatch

WORKING = Audience(display=DisplayReport(form="gauge"))
NOBODY = Audience()
SILENCE = None


class Scene:
    def __init__(self):
        self.watch = DeliveryWatch()
        self.now = 100.0

    def run(self, seconds, audience, others=(), is_running=True, is_feeding=True):
        """Return the events of this stretch. With SILENCE, the service says nothing."""
        events = []
        for _ in range(round(10 * seconds)):
            self.now += 0.1
            if audience:
                self.watch.hear(audience, self.now)
            events += self.watch.check(
                self.now, others, is_running=is_running, is_feeding=is_feeding
            )
        return events


def alarms(events):
    return [event.kind for event in events if event.alarm]


def display(**fields):
    return Audience(display=DisplayReport(form="media", **fields))


@pytest.fixture
def scene():
    scene = Scene()
    [changed] = scene.run(5, WORKING)
    assert (changed.receivers, changed.form) == (["display"], "gauge")
    return scene


@pytest.mark.parametrize(
    ("audience", "cause"),
    [
        (NOBODY, "Open the participant's display"),
        (SILENCE, "Open the participant's display"),
        (display(fault="silent", is_muted=True), "no sound"),
        (display(fault="unplayable"), "cannot play"),
        (display(fault="hidden"), "minimised"),
        (display(fault="frozen"), "stopped answering"),
    ],
)
def test_each_way_of_losing_the_display_is_one_alarm_that_names_it(scene, audience, cause):
    events = scene.run(20, audience)
    assert alarms(events) == ["feedback_unreceived"]
    assert cause in scene.watch.delivery.alarm
    assert scene.watch.delivery.receivers == ()
    assert not alarms(scene.run(3, WORKING))
    assert scene.watch.delivery.alarm == ""


@pytest.mark.parametrize("audience", [NOBODY, SILENCE])
def test_a_loss_is_dated_from_when_it_began(scene, audience):
    began = scene.now
    events = []
    while not events:
        events = scene.run(0.1, audience)
    assert scene.now - events[0].ago_s == pytest.approx(began, abs=0.15)


def test_a_reload_is_no_event(scene):
    assert scene.run(0.8, NOBODY) + scene.run(5, WORKING) == []


def test_the_alarm_waits_for_feedback_and_is_logged_once_over_many_blocks(scene):
    assert not alarms(scene.run(5, NOBODY, is_feeding=False))
    assert not alarms(scene.run(5, NOBODY, is_running=False))
    events = []
    for _ in range(3):
        events += scene.run(2, NOBODY) + scene.run(2, NOBODY, is_feeding=False)
    assert alarms(events) == ["feedback_unreceived"]


@pytest.mark.parametrize("other", ["lsl", "osc", "python"])
def test_a_client_alone_is_enough(other):
    events = Scene().run(10, SILENCE, others=(other,))
    assert [(event.kind, event.receivers) for event in events] == [("receivers", [other])]


@pytest.mark.parametrize("audience", [NOBODY, display(fault="unplayable")])
def test_a_recorder_on_the_outlet_does_not_hide_that_the_display_failed(scene, audience):
    scene.run(3, WORKING, others=("lsl",))
    events = scene.run(10, audience, others=("lsl",))
    assert alarms(events) == ["display_failing"]
    assert events_of(ReceiversChanged, events)[0].receivers == ["lsl"]


def test_closed_eyes_that_cannot_hear_their_cue_are_an_alarm_outside_feedback_too(scene):
    events = scene.run(5, display(is_muted=True), is_feeding=False)
    assert alarms(events) == ["display_silent"]


def test_nothing_but_the_sealed_log_follows_what_was_shown():
    def log_of(level, reward):
        scene = Scene()
        frames = (Frame(stamp=1.0, level=level, reward=reward),)
        audience = display(frames=frames, points=int(100 * level), chimes=int(reward))
        shown = scene.watch.hear(audience, scene.now)
        return shown, scene.run(10, audience) + scene.run(10, NOBODY)

    [low], public_low = log_of(0.0, False)
    [high], public_high = log_of(0.9, True)
    assert public_low == public_high
    assert (low.levels, high.levels, high.rewards, high.chimes) == ([0.0], [0.9], [1], 1)
    assert high.is_sealed
    assert high.is_only_recorded
