import math

import numpy as np
import pytest

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.protocol.feedback import Controller
from rtsource.study.ledger.design import Arm
from rtsource.study.sham import StudyController

NAMES = ("alpha", "theta", "muscle")
PROTOCOL = Config(
    feedback={
        "feature": "alpha",
        "range": (0, 1),
        "dwell_s": 0,
        "inhibits": [{"feature": "muscle", "threshold": 0.9}],
        "chimes": [{"feature": "theta", "threshold": 2, "dwell_s": 0}],
    },
    blocks=[{"kind": "feedback", "duration_s": 600}],
)
TAPE = np.random.default_rng(1).uniform(size=(3000, 2))
OWN = np.random.default_rng(2).uniform(size=(2000, 3))


def yoked(sham, seed="1"):
    arm = Arm(name="x", kind="yoked" if sham else "real")
    return StudyController(PROTOCOL, 50.0, NAMES, arm, tapes={"feedback": TAPE}, seed=seed)


def controlled(protocol, sham, control):
    arm = Arm(name="x", kind="control", feature=control) if sham else Arm(name="x", kind="real")
    return StudyController(protocol, 50.0, NAMES, arm, controls=[control])


def play(controller, own=OWN, valid=True):
    rows = zip(own.tolist(), np.broadcast_to(valid, len(own)), strict=True)
    return np.array([controller.update(dict(zip(NAMES, r, strict=True)), 1, v) for r, v in rows])


def test_the_real_arm_gets_just_what_an_open_session_gives():
    open_session = Controller(PROTOCOL.feedback, PROTOCOL.blocks, 50.0, NAMES)
    np.testing.assert_array_equal(play(yoked(sham=False)), play(open_session))


def test_the_sham_arm_gets_the_donors_feature_and_nothing_of_its_own():
    calm = OWN * [1, 1, 0]
    feedback = play(yoked(sham=True), calm)
    start = TAPE[:, 0].tolist().index(feedback[0, 0])
    np.testing.assert_array_equal(feedback[:, 0], np.roll(TAPE[:, 0], -start)[: len(OWN)])
    np.testing.assert_array_equal(feedback, play(yoked(sham=True), calm[::-1] * 100))


def test_chimes_are_sham_too():
    real = yoked(sham=False)
    sham = yoked(sham=True)
    for controller in (real, sham):
        play(controller, OWN + np.array([0, 5, 0]))
    assert ["chime" in [e.kind for e in c.take_events()] for c in (real, sham)] == [True, False]


def test_artifacts_inhibits_and_standstills_look_alike_in_both_arms():
    own = np.repeat(OWN[:500], 4, axis=0)
    own[100:140, 0] = math.nan
    valid = np.arange(len(own)) % 100 < 80
    real, sham = (play(yoked(sham), own, valid) for sham in (False, True))
    assert 0 < real[:, 3].mean() < 0.8
    np.testing.assert_array_equal(real[:, 3], sham[:, 3])
    np.testing.assert_array_equal(real[:, 0] == 0, sham[:, 0] == 0)
    np.testing.assert_array_equal(np.diff(real[:, 0]) == 0, np.diff(sham[:, 0]) == 0)


def test_sessions_that_share_a_tape_start_at_different_places():
    first, second = (play(yoked(True, seed), OWN * [1, 1, 0])[:, 0] for seed in "12")
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


def test_a_control_sham_trains_the_other_feature_under_the_real_ones_name():
    protocol = Config(feedback={"feature": "alpha", "scale": "recent"})
    arms = [controlled(protocol, s, "theta") for s in (False, True)]
    own = OWN.copy()
    own[1000:1010, 1] = math.nan
    real, sham = (play(controller, own) for controller in arms)
    likeness = np.corrcoef([real[200:, 0], sham[200:, 0], *OWN[200:, :2].T])[:2, 2:]
    np.testing.assert_allclose(likeness, np.eye(2), atol=0.1)
    np.testing.assert_array_equal(real[:, 3], sham[:, 3])
    assert {(c.inputs, c.status().feature_name) for c in arms} == {(("alpha", "theta"), "alpha")}


@pytest.mark.parametrize("sham", [False, True])
def test_neither_arm_starts_without_the_control_feature(sham):
    with pytest.raises(ConfigError, match="The control: there is no feature 'beta'"):
        controlled(PROTOCOL, sham, "beta")


@pytest.mark.parametrize("sham", [False, True])
def test_the_operator_neither_sees_nor_sets_the_threshold(sham):
    controller = yoked(sham)
    play(controller)
    assert np.isnan([controller.status().feature, controller.status().threshold]).all()
    with pytest.raises(ConfigError, match="frozen"):
        controller.command("threshold", 0.1)
