"""How long each watcher of the eyes takes to change its answer, given blinks and alpha."""

import pytest

from rtsource.quality.gate.eyelids import ClosedEyes, OpenEyes

STEP_S = 0.125


def wait(watcher, duration_s, alpha=1.0):
    for _ in range(round(duration_s / STEP_S)):
        watcher.update(0.0, alpha, STEP_S)


def blink(watcher, alpha=1.0, height=2.0, rebound=2.0, apart_s=0.0):
    """Give a wave and its rebound, as multiples of the blink limit."""
    watcher.update(height, alpha, STEP_S)
    wait(watcher, apart_s, alpha)
    watcher.update(-rebound, alpha, STEP_S)


def seconds_until(watcher, answer, value, alpha=1.0):
    for step in range(1, 800):
        watcher.update(0.0, alpha, STEP_S)
        if getattr(watcher, answer) == value:
            return step * STEP_S
    return None


@pytest.mark.parametrize(
    ("wave", "is_blink"),
    [
        ({"height": 1.1, "rebound": 1.6}, True),
        ({"height": 1.0, "rebound": 1.6}, False),
        ({"height": 1.1, "rebound": 1.5}, False),
        ({"height": 3, "rebound": 2.6}, True),
        ({"height": 3, "rebound": 2.5}, False),
        ({"height": 9, "rebound": 4.1}, True),
        ({"height": 9, "rebound": 4.0}, False),
        ({"apart_s": 0.375}, True),
        ({"apart_s": 0.5}, False),
    ],
)
def test_a_blink_is_a_wave_with_a_quick_and_deep_rebound(wave, is_blink):
    watcher = OpenEyes()
    assert not watcher.are_open
    blink(watcher, **wave)
    assert watcher.are_open == is_blink


@pytest.mark.parametrize(("apart_s", "open_s"), [(None, 5), (19.625, 20), (19.75, 5)])
def test_the_eyes_count_as_open_for_longer_after_a_blink_that_follows_another(apart_s, open_s):
    watcher = OpenEyes()
    if apart_s:
        blink(watcher)
        wait(watcher, apart_s)
    blink(watcher)
    assert seconds_until(watcher, "are_open", False) == open_s


@pytest.mark.parametrize(("alpha", "open_s"), [(0.45, 45), (0.55, 5)])
def test_a_blink_counts_longest_if_alpha_has_fallen_too(alpha, open_s):
    watcher = OpenEyes()
    wait(watcher, 120)
    wait(watcher, 15, alpha)  # meanwhile, the level with closed eyes follows by a fifth of the way
    blink(watcher, alpha)
    assert seconds_until(watcher, "are_open", False, alpha) == open_s


@pytest.mark.parametrize(("alpha", "open_s"), [(2.4, 20), (3, 2.75), (99, 2.125)])
def test_the_eyes_are_closed_again_once_alpha_has_risen_two_and_a_half_times(alpha, open_s):
    watcher = OpenEyes()
    wait(watcher, 10)
    blink(watcher)
    blink(watcher)
    assert seconds_until(watcher, "are_open", False, alpha) == open_s


def known_person(blinks_every_s=None, duration_s=120):
    """Return a watcher that has seen open eyes, with an alpha of 1."""
    watcher = ClosedEyes()
    for _ in range(round(duration_s / (blinks_every_s or duration_s))):
        wait(watcher, (blinks_every_s or duration_s) - 0.25)
        if blinks_every_s:
            blink(watcher)
        else:
            wait(watcher, 0.25)
    assert not watcher.are_closed
    return watcher


@pytest.mark.parametrize(
    ("blinks_every_s", "alpha", "closed_after_s"),
    [
        (None, 1000, 4.75),
        (None, 4, 10.25),
        (None, 2.25, None),
        (5, 4, 6.5),
        # After 7.5 s this person's blink is overdue, and any alpha that has not fallen counts.
        (5, 2.25, 10.5),
        (5, 1.6, 14.0),
        (5, 0.7, None),
    ],
)
def test_closed_eyes_are_noticed_sooner_in_somebody_who_blinks(
    blinks_every_s, alpha, closed_after_s
):
    watcher = known_person(blinks_every_s)
    assert seconds_until(watcher, "are_closed", True, alpha) == pytest.approx(
        closed_after_s, abs=0.3
    )


def test_nothing_is_said_until_eight_seconds_of_open_eyes_are_known():
    assert seconds_until(known_person(duration_s=6), "are_closed", True, 1000) == 2 + 4.75


@pytest.mark.parametrize(
    ("blinks_every_s", "alpha", "open_after_s"), [(None, 1.0, 7 / 1.2), (5, 0.05, 7 / 0.4)]
)
def test_when_alpha_fades_somebody_who_blinks_is_waited_for_longer(
    blinks_every_s, alpha, open_after_s
):
    watcher = known_person(blinks_every_s)
    wait(watcher, 20, alpha=4)
    # The evidence has to fall from 10 to 3, and the average of alpha lags by about 2 s.
    assert seconds_until(watcher, "are_closed", False, alpha) == pytest.approx(
        2 + open_after_s, abs=0.3
    )


@pytest.mark.parametrize(("alpha", "n_blinks"), [(6, 2), (12, 4)])
def test_a_lone_blink_or_one_under_very_high_alpha_may_be_a_twitch(alpha, n_blinks):
    watcher = known_person(5)
    wait(watcher, 20, alpha)
    answers = []
    for _ in range(n_blinks):
        blink(watcher, alpha)
        answers.append(watcher.are_closed)
    assert answers == [True] * (n_blinks - 1) + [False]


def test_high_alpha_with_blinks_is_a_success_and_not_closed_eyes():
    watcher = known_person(5)
    for _ in range(10):
        assert not watcher.are_closed
        wait(watcher, 3.75, alpha=7)
        assert not watcher.are_closed
        blink(watcher, alpha=7)


def test_a_reset_opens_the_eyes_and_keeps_what_is_usual():
    watcher = known_person()
    wait(watcher, 20, alpha=1000)
    watcher.reset()
    assert not watcher.are_closed
    assert seconds_until(watcher, "are_closed", True, 1000) == 4.75
