from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit, softmax
from scipy.stats import multivariate_normal

from rtsource.core.stage import Conditions
from rtsource.methods.amica.exchange.transfer import import_amica
from rtsource.methods.amica.file import from_model_file
from rtsource.methods.amica.maths.likelihood import Likelihood
from rtsource.methods.amica.settings import TrackerSettings
from rtsource.methods.amica.stage import Tracker
from tests.methods.amica.synthetic import random_model
from tests.methods.amica.truth import SIGNAL, textbook_log_densities, volts_of
from tests.stage_contract import StageContract, feed

MODEL = random_model(8, 3, 2)
STATES = np.repeat([0, 2, 1], 500)


def tracker(model=MODEL, **settings):
    return Tracker(SIGNAL, model, TrackerSettings(**{"window_s": 1, "log_odds": False, **settings}))


def leaders(rows):
    """The leading state at the end of each of the three stretches."""
    return rows[499::500, -2].tolist()


class TestTracker(StageContract):
    tolerance = 1e-5  # float32

    def make(self, signal):
        return Tracker(signal, MODEL, TrackerSettings(window_s=2))


def test_it_reproduces_the_reference_programs_likelihoods(reference):
    recording, folder, expected = reference
    file, expected = import_amica(folder, recording), expected[:, [1, 0, 2]]  # by prior
    model, channels = from_model_file(file), file.manifest.preprocessing.channels
    volts = recording.volts(channels)
    np.testing.assert_allclose(Likelihood(model)(volts), expected[:, :3], rtol=0, atol=1e-3)
    signal = replace(recording.signal, channels=channels)
    rows = feed(Tracker(signal, model, TrackerSettings(window_s=1 / 128)), volts[:3000], [2])
    np.testing.assert_allclose(rows[:, :3], softmax(expected[:3000, :3], axis=1), atol=1e-3)


def test_it_follows_known_states():
    rows = tracker().process(volts_of(MODEL, STATES))
    assert tracker().output.channels[::2] == ("amica_1", "amica_3", "no_model_fits")
    assert np.isnan(rows[:99]).all()
    assert leaders(rows) == [1, 3, 2]
    assert not rows[99:, -1].any()


@pytest.mark.parametrize("average", ["probabilities", "likelihoods"])
def test_both_averages_are_as_defined(average):
    volts = volts_of(MODEL, [0, 1, 2, 1, 0])
    each = textbook_log_densities(MODEL.mixture, MODEL.whitening.apply(volts))
    expected = softmax(each, axis=1).mean(0) if average == "probabilities" else softmax(each.sum(0))
    rows = tracker(window_s=0.05, average=average).process(volts)
    np.testing.assert_allclose(rows[-1, :3], expected, atol=1e-4)


def test_the_log_odds_are_those_of_the_mean_probability():
    stage = tracker(log_odds=True)
    rows = stage.process(volts_of(MODEL, STATES))
    assert stage.output.channels[5:] == tuple(f"amica_{n}_log_odds" for n in (1, 2, 3))
    np.testing.assert_allclose(rows[:, 5:], logit(rows[:, :3]), atol=1e-9)


def test_the_log_odds_still_move_where_the_probability_has_reached_its_end():
    volts = volts_of(MODEL, [0] * 200)
    rows = tracker(log_odds=True, window_s=0.01).process(8 * volts)
    is_at_end = rows[:, :3] == 1
    assert is_at_end.sum() > 5
    assert np.isfinite(rows[:, 5:]).all()
    assert np.ptp(rows[:, 5:][is_at_end]) > 1


@given(st.floats(-12, 30))
def test_probabilities_sum_to_one_at_any_amplitude(exponent):
    rows = tracker().process(volts_of(MODEL, STATES[:120]) * 10**exponent)
    np.testing.assert_allclose(rows[99:, :3].sum(axis=1), 1)


@pytest.mark.parametrize("gain", [0, 0.2, 3, 1e6])
def test_no_model_fits_flat_weak_or_loud_input(trained, gain):
    volts = volts_of(random_model(8, 2), STATES[:300])
    model = from_model_file(trained)
    assert tracker(model).process(volts)[-1, -1] == 0
    assert tracker(model).process(gain * volts)[-1, -2:].tolist() == [0, 1]


def test_an_artifact_is_left_out_of_the_window():
    stage = tracker()
    stage.process(volts_of(MODEL, [0] * 100))
    stage.observe(Conditions(clean=False))
    stage.process(10 * volts_of(MODEL, [1] * 60))
    stage.observe(Conditions())
    assert stage.process(volts_of(MODEL, [0] * 10))[-1, -2:].tolist() == [1, 0]


def test_what_a_bad_channel_holds_changes_nothing():
    volts = volts_of(MODEL, STATES)
    broken = volts.copy()
    broken[:, 2] = np.random.default_rng(0).normal(scale=1e-3, size=len(volts))
    outputs = []
    for samples in (volts, broken):
        stage = tracker()
        stage.observe(Conditions(bad_channels=frozenset({"C3", "not in this model"})))
        outputs.append(stage.process(samples))
    np.testing.assert_allclose(outputs[1][:, :3], outputs[0][:, :3], atol=1e-4)
    assert leaders(outputs[1]) == [1, 3, 2]
    assert leaders(tracker().process(broken)) == [0, 0, 0]


def test_leaving_channels_out_gives_the_exact_marginal_of_gaussian_models():
    model = random_model(8, 3)
    mixture = replace(model.mixture, shapes=np.full((3, 8, 1), 2.0), centres=np.eye(3, 8))
    model, good = replace(model, mixture=mixture), [0, 1, 3, 4, 6, 7]
    volts = volts_of(model, STATES[::50])
    means = mixture.centres + np.linalg.solve(mixture.unmixing, mixture.locations)[:, :, 0]
    marginals = [
        prior * multivariate_normal(mean[good], c[np.ix_(good, good)]).pdf(volts[:, good] * 1e5)
        for prior, mean, c in zip(mixture.priors, means, mixture.covariances(), strict=True)
    ]
    found = softmax(Likelihood(model, [2, 5])(volts), axis=1)
    np.testing.assert_allclose(found.T, marginals / np.sum(marginals, axis=0), atol=1e-5)


def test_it_pauses_while_most_channels_are_bad():
    stage, volts = tracker(), volts_of(MODEL, STATES[:200])
    stage.observe(Conditions(bad_channels=frozenset(SIGNAL.channels[:5])))
    assert np.isnan(stage.process(volts)).all()
    assert stage.take_events()[0].alarm
    stage.observe(Conditions())
    assert stage.process(volts)[-1, -2] == 1


def calibrate(stage, volts):
    stage.observe(Conditions(calibrating=True))
    feed(stage, volts, [50])
    stage.observe(Conditions())
    return stage.take_events()


@pytest.mark.parametrize("baseline_state", [None, 2])
def test_a_calibration_block_undoes_a_new_days_gains(baseline_state):
    gains = 2 * np.array([1.3, 0.8, 1, 1.2, 0.7, 1.1, 0.9, 1.25])
    volts = gains * volts_of(MODEL, STATES)
    stage = tracker(adapt=True, baseline_state=baseline_state)
    assert leaders(stage.process(volts)) == [0, 0, 0]
    [event] = calibrate(stage, gains * volts_of(MODEL, [1] * 3000, seed=1))
    assert event.data == {"state": 2}
    assert leaders(stage.process(volts)) == [1, 3, 2]


def test_a_short_calibration_block_raises_an_alarm_and_changes_nothing():
    stage, volts = tracker(adapt=True), volts_of(MODEL, STATES)
    [event] = calibrate(stage, 3 * volts[:500])
    assert event.alarm
    assert "10 s are needed" in event.text
    np.testing.assert_allclose(stage.process(volts)[100:], tracker().process(volts)[100:])


def test_it_adapts_only_when_asked():
    assert calibrate(tracker(), volts_of(MODEL, STATES)) == []
