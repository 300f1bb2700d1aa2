"""Slow drift is no success, and a success that lasts for a block is kept."""

from dataclasses import replace

import numpy as np
import pytest

from rtsource.io.recording import Recording
from rtsource.methods.efp.maths.drift import UsualLevel
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.frozen import predict_efp
from tests.methods.efp.planted import (
    ALPHA,
    band_pass,
    rhythms,
    simple_model,
    simple_print,
    with_print,
)
from tests.pipeline.runs import outputs

PLAIN = simple_print()
STEADY = replace(PLAIN, removes_drift=True)


def departures(series):
    usual = UsualLevel((1,))
    found = []
    for value in series:
        usual.add(np.array([value]))
        found.append(value - usual.mean()[0])
    return np.array(found)


def test_a_ramp_becomes_a_constant_and_a_step_outlasts_a_minute():
    times_s = np.arange(2000) / 4
    np.testing.assert_allclose(departures(times_s)[times_s > 160], 94, atol=0.25)
    step = departures(7.0 + (times_s >= 200))
    assert step[4 * np.array([199, 229, 260, 360])] == pytest.approx([0, 1, 0.76, 0], abs=0.01)


def successes(finger_print, signal, eeg):
    """Return each regulate block's fall from its watch block, as `amygdala` lays them out."""
    values = Predictor(signal, finger_print).process(eeg)[:, 0].reshape(5, 150 * 4)
    return np.nanmean(values[:, :240], axis=1) - values[:, 240:480].mean(axis=1)


def test_growing_alpha_is_no_success_and_alpha_that_is_raised_in_each_block_is():
    signal, eeg = rhythms(0, 750, sfreq=100.0, channels=("P3",))
    times_s = np.arange(len(eeg))[:, np.newaxis] / signal.sfreq
    alpha = band_pass(eeg, ALPHA, signal.sfreq)
    is_regulating = (times_s % 150 >= 60) & (times_s % 150 < 120)

    def gains(added):
        return [
            successes(each, signal, eeg + added) - successes(each, signal, eeg)
            for each in (PLAIN, STEADY)
        ]

    drifted, steadied = gains(alpha * times_s / 500)
    assert (drifted > 0).all()
    assert abs(steadied[1:].mean()) < 0.2 * drifted.mean()
    whole, kept = gains(0.5 * alpha * is_regulating)
    assert (kept > 0.8 * whole).all()


def test_a_session_and_the_trainer_both_keep_the_usual_level_across_a_gap():
    signal, eeg = rhythms(0, 70)
    eeg[40 * 128 :] += 2 * band_pass(eeg, ALPHA, 128)[40 * 128 :]
    recording = Recording.from_volts(signal, eeg, breaks=[40 * 128])
    model = with_print(simple_model(), STEADY)
    times_s, expected = predict_efp(recording, model)
    table, _ = outputs(recording, {"efp": model}, skip=["sources"])
    assert table["efp"][-1] == pytest.approx(expected[-1], rel=0.05)
    assert expected[times_s > 60].mean() < -2 * np.nanstd(expected[times_s < 40])
