import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.learning import fit_dynamics, strongest_rhythm
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.offline import KalmanSmoother
from rtsource.methods.sources.kalman.weights import channel_weights, pca_relevance, qalpha_relevance
from tests.planted import LEFT_HAND_MM, RIGHT_VISUAL_MM, head_32, miss_mm, plant, sine

CORTEX = head_32().cortex


def peak_mm(power):
    return CORTEX.positions_mm[power.argmax()]


@given(st.integers(0, 99), st.sampled_from(["uniform", "pca", "qalpha"]), st.floats(1e-12, 1e3))
def test_weights_have_unit_mean_square_whatever_the_scale(seed, weighting, scale):
    covariance = np.cov(np.random.default_rng(seed).normal(size=(8, 30)))
    weights = channel_weights(scale * covariance, weighting)
    assert (weights**2).mean() == pytest.approx(1)
    np.testing.assert_allclose(weights, channel_weights(covariance, weighting), atol=1e-4)


def test_pca_keeps_the_components_that_hold_nine_tenths_of_the_variance():
    np.testing.assert_allclose(pca_relevance(np.diag([5.0, 60, 3, 32])), [0, 60, 0, 32])


def test_qalpha_maximises_wolf_and_shashuas_objective():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(10, 60)) + 2 * rng.normal(size=(10, 3)) @ rng.normal(size=(3, 60))
    series[-2:] = rng.normal(size=(2, 60))
    series /= np.linalg.norm(series, axis=1, keepdims=True)

    def objective(alpha):
        return (np.linalg.eigvalsh(series.T * alpha @ series)[-3:] ** 2).sum() / (alpha @ alpha)

    alpha = qalpha_relevance(series @ series.T)
    assert all(objective(alpha) > objective(alpha + rng.normal(0, 0.02, 10)) for _ in range(30))
    assert alpha[-2:].max() < alpha[:-2].min()


def test_the_fit_recovers_the_resonance_and_the_noise():
    rng, space = np.random.default_rng(0), SourceSpace(head_32())
    truth = Tuning(Dynamics.resonant(9.3, 2.0, 100.0), (7.0, 14.0), 4.0)
    model = space.reduce(truth)
    drive = rng.normal(size=(6000, model.observation.shape[1]))
    modes = lfilter([1], [1, -truth.dynamics.a1, -truth.dynamics.a2], drive, axis=0)
    eeg = modes @ model.observation.T @ model.whitener + rng.normal(size=(6000, 32))
    start = Tuning(Dynamics.for_band(truth.band_hz, 100.0), truth.band_hz, 20.0)
    fitted = fit_dynamics(space, start, 1e-6 * eeg)
    assert fitted.dynamics.centre_hz == pytest.approx(9.3, abs=0.1)
    assert fitted.dynamics.width_hz == pytest.approx(2.0, rel=0.15)
    assert fitted.snr == pytest.approx(4.0, rel=0.08)


def test_a_rhythm_is_found_above_stronger_drift():
    drift = np.random.default_rng(0).normal(scale=2e-6, size=(1000, 32)).cumsum(axis=0)
    low_hz, high_hz = strongest_rhythm(plant({LEFT_HAND_MM: sine(21, 10)}) + drift, 100.0)
    assert (low_hz + high_hz) / 2 == pytest.approx(21, abs=1)


def test_adapted_variances_draw_two_sources_more_tightly():
    courses = {LEFT_HAND_MM: sine(9, 4), RIGHT_VISUAL_MM: sine(11, 4)}
    near = np.min([CORTEX.distances_mm(point) for point in courses], axis=0) < 20
    smooth, sharp = (
        KalmanSmoother(head_32(), 100.0, (8, 13), sharpen=rounds).solve(plant(courses)).power()
        for rounds in (0, 8)
    )
    assert smooth[near].sum() / smooth.sum() < 0.3 < 0.8 < sharp[near].sum() / sharp.sum()
    for point in courses:
        assert miss_mm(peak_mm(sharp * (CORTEX.distances_mm(point) < 40)), point) < 7


def test_standardising_finds_a_deep_source_at_its_depth():
    cingulate_mm = (-6, -20, 36)
    smoother = KalmanSmoother(head_32(), 100.0, (8, 13), sharpen=0)
    power = smoother.solve(plant({cingulate_mm: sine(10, 4)}, noise=0)).power()
    assert miss_mm(peak_mm(power), cingulate_mm) < 7


def test_the_estimate_follows_the_scale_of_the_eeg_and_ignores_its_reference():
    smoother = KalmanSmoother(head_32(), 100.0, weighting="qalpha", sharpen=2)
    eeg = plant({LEFT_HAND_MM: sine(10, 2)})
    expected = 9 * smoother.solve(eeg).power()
    np.testing.assert_allclose(smoother.solve(3 * (eeg - eeg[:, :1])).power(), expected, rtol=1e-2)


@pytest.mark.parametrize("eeg", [np.zeros((50, 32)), np.eye(32)[:1]], ids=["flat", "one sample"])
def test_degenerate_eeg_gives_a_finite_estimate(eeg):
    assert np.isfinite(KalmanSmoother(head_32(), 100.0, sharpen=1).solve(eeg).power()).all()
