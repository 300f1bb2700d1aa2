"""The operator is told of feedback that cannot be learned from."""

import math
import re

import numpy as np
import pytest

from tests.protocol.test_feedback import BASELINE_THEN_FEEDBACK, PUBLISHED, controller, play
from tests.protocol.test_personal import wander


def alarms(protocol):
    return {event.kind: event.text for event in protocol.take_events() if event.alarm}


@pytest.mark.parametrize(
    ("ratio", "options", "cures"),
    [
        (0.05, {}, {"feedback_stuck": 'bottom.*scale = "personal"', "never_rewarded": "share"}),
        (9.0, {}, {"feedback_stuck": "top", "always_rewarded": "Set the threshold"}),
        (0.5, {}, {"never_rewarded": "Set the threshold"}),
        (0.6, {"valid": False, "reason": "blink"}, {"feedback_withheld": "rest their eyes"}),
        (9.0, {"reason": "muscle tension"}, {"feedback_withheld": "loosen their jaw"}),
        (math.nan, {}, {"feedback_withheld": "Check the electrodes"}),
    ],
)
def test_each_trouble_is_told_once_within_30_s_with_its_cure_and_then_ends(ratio, options, cures):
    protocol, healthy = controller(PUBLISHED), 0.63 * np.exp(0.5 * wander(60))
    play(protocol, 60, theta_alpha=healthy)
    assert not alarms(protocol)
    play(protocol, 30, theta_alpha=ratio, **options)
    told = alarms(protocol)
    assert told.keys() == cures.keys()
    assert all(re.search(cures[kind], text) for kind, text in told.items())
    play(protocol, 60, theta_alpha=ratio, **options)
    assert (alarms(protocol), protocol.status().troubles) == ({}, told)
    play(protocol, 60, theta_alpha=healthy)
    assert not protocol.status().troubles


def test_an_inhibit_that_always_stands_is_named():
    protocol = controller('inhibits = [{feature = "alpha", threshold = 1}]')
    play(protocol, 30, theta_alpha=np.exp(wander(30)), alpha=2)
    assert "An inhibit holds it back" in alarms(protocol)["never_rewarded"]


def test_a_baseline_and_the_wait_for_a_first_value_are_no_trouble():
    protocol = controller(BASELINE_THEN_FEEDBACK.replace("20", "60"))
    play(protocol, 14, theta_alpha=math.nan)
    play(protocol, 120, theta_alpha=np.exp(wander(120)))
    assert not alarms(protocol)
