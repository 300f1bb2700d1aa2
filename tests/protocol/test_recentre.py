"""Feedback that counts a feature from its level at rest."""

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.protocol.feedback import Controller

SFREQ = 10.0
LINEAR = {"feature": "alpha", "recentre": True, "scale": "linear", "range": [-5, 5]}


def last_values(blocks, **feedback):
    """Play (kind, seconds, level, other keys), and return each feedback block's last value."""
    planned = [{"kind": kind, "duration_s": s, **dict(more)} for kind, s, _, *more in blocks]
    config = load_config({"feedback": LINEAR | feedback, "blocks": planned})
    controller = Controller(config.feedback, config.blocks, SFREQ, ["alpha"])
    values = []
    for kind, seconds, level, *_ in blocks:
        shown = [controller.update({"alpha": level}, 1, True) for _ in range(int(seconds * SFREQ))]
        if kind == "feedback":
            values.append(shown[-2].value)
    return values


@pytest.mark.parametrize("kind", ["calibration", "baseline", "rest"])
def test_the_level_of_the_first_block_is_the_middle(kind):
    assert last_values([(kind, 20, 40.0), ("feedback", 10, 41.0)]) == pytest.approx([0.6])


def test_a_success_is_kept_however_long_it_lasts():
    blocks = [("baseline", 30, 7.0), ("feedback", 600, 10.0)]
    assert last_values(blocks) == pytest.approx([0.8])


def test_a_rest_takes_out_the_drift_with_a_time_constant_of_30_s():
    blocks = [("baseline", 30, 0.0), ("feedback", 10, 4.0), ("rest", 30, 4.0), ("feedback", 9, 4.0)]
    assert last_values(blocks) == pytest.approx([0.9, 0.5 + 0.4 / np.e], abs=0.01)
    assert last_values(blocks, recentre=False) == pytest.approx([0.9, 0.9])


def test_the_trials_of_another_condition_are_no_rest():
    down = ("feedback", 60, -3.0, ("direction", "down"))
    assert last_values([("baseline", 30, 0.0), down, ("feedback", 9, 0.0)]) == pytest.approx(
        [0.8, 0.5]
    )


def test_the_first_rest_must_come_before_the_first_feedback():
    blocks = [{"kind": "feedback", "duration_s": 10}, {"kind": "rest", "duration_s": 10}]
    assert load_config({"feedback": LINEAR}).feedback.recentre  # with no rest, nothing shifts
    with pytest.raises(ConfigError, match=r"feedback\.recentre"):
        load_config({"feedback": LINEAR, "blocks": blocks})
