import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.signal import butter, sosfiltfilt
from scipy.spatial import ConvexHull, KDTree

from rtsource.core.errors import ConfigError, DataError
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.model import make_head
from rtsource.methods.sources.inverses import make_method
from rtsource.methods.sources.maths.inverse import Estimate
from rtsource.methods.sources.maths.msp import fit_variances
from rtsource.methods.sources.maths.patches import (
    green_patches,
    patch_dictionary,
    smooth,
    spread_sources,
)
from rtsource.methods.sources.maths.sparse_coding import RATIOS, DynamicSparseCoding, SparseCoder
from rtsource.methods.sources.settings import SparseCodingSettings
from rtsource.simulate.participant import CAP_64
from rtsource.store.opening import read_recording

NAMES = ("loreta", "msp", "sflex", "dsc")
HAND, VISUAL = (-40, -22, 58), (25, -92, 8)


@pytest.fixture(scope="module")
def head():
    return make_head(CAP_64)


@pytest.fixture(scope="module", params=NAMES)
def method(request, head):
    return make_method(request.param, head, 250)


def burst(centre_s, sfreq=250, duration_s=1):
    times = np.arange(round(duration_s * sfreq)) / sfreq - centre_s
    return 50e-9 * np.cos(2 * np.pi * 9 * times) * np.exp(-0.5 * (times / 0.08) ** 2)


def planted(head, courses, noise=0.2):
    """Return the EEG of patches at MNI points, with white noise relative to its size."""
    centres = np.array([head.cortex.distances_mm(point).argmin() for point in courses])
    fields = head.normal_lead_field @ green_patches(head.cortex, centres)
    eeg = np.column_stack(list(courses.values())) @ fields.T
    return eeg + noise * eeg.std() * np.random.default_rng(0).normal(size=eeg.shape)


def peak_near(head, estimate, point):
    return np.where(head.cortex.distances_mm(point) < 20, estimate.power(), 0).argmax()


def test_an_estimates_power_is_the_mean_square_of_its_series():
    rng = np.random.default_rng(0)
    estimate = Estimate(rng.normal(size=(7, 3, 4)), rng.normal(size=(30, 4)))
    np.testing.assert_allclose(estimate.power(), (estimate.series() ** 2).sum(axis=2).mean(axis=0))
    np.testing.assert_allclose(estimate.series([5, 2]), estimate.series()[:, [5, 2]])


def test_smoothing_is_the_exponential_of_the_laplacian():
    points = np.random.default_rng(0).normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    zeros = np.zeros(60, int)
    ball = Cortex(points, points, ConvexHull(points).simplices, zeros, zeros, ("ball",))
    expected = expm(0.6 * ball.laplacian.toarray())
    np.testing.assert_allclose(smooth(ball, np.eye(60)), expected, atol=1e-8)


def test_the_patches_cover_both_hemispheres_evenly(head):
    cortex = head.cortex
    centres = spread_sources(cortex, 512)
    on_cortex = cortex.positions_mm[cortex.region_index != NO_REGION]
    assert np.bincount(cortex.hemisphere[centres]).tolist() == [256, 256]
    assert KDTree(cortex.positions_mm[centres]).query(on_cortex)[0].max() < 13


@pytest.mark.parametrize("point", [HAND, VISUAL])
def test_a_patch_is_found_with_its_time_course(head, method, point):
    estimate = method.solve(planted(head, {point: burst(0.5)}))
    peak = estimate.power().argmax()
    assert head.cortex.distances_mm(point)[peak] < 20
    assert abs(np.corrcoef(estimate.series(peak).ravel(), burst(0.5))[0, 1]) > 0.95


def test_two_patches_keep_their_own_time_courses(head, method):
    courses = {HAND: burst(0.3), VISUAL: burst(0.7)}
    estimate = method.solve(planted(head, courses))
    for point, course in courses.items():
        series = estimate.series(peak_near(head, estimate, point)).ravel()
        assert abs(np.corrcoef(series, course)[0, 1]) > 0.9


def test_the_estimate_is_in_ampere_metres(head, method):
    eeg = planted(head, {HAND: burst(0.5)}, noise=0)
    explained = method.solve(eeg).series()[:, :, 0] @ head.normal_lead_field.T
    assert (eeg - explained).std(axis=1).sum() < 0.2 * eeg.std(axis=1).sum()


def test_the_reference_changes_nothing_and_the_scale_carries_through(head, method):
    eeg = planted(head, {HAND: burst(0.5)})
    power = method.solve(eeg).power()
    other = method.solve(1e6 * (eeg - eeg[:, [7]])).power()
    np.testing.assert_allclose(other / 1e12, power, atol=1e-3 * power.max())


@pytest.mark.parametrize("n_samples", [1, 2, 300])
def test_silence_and_very_short_input_give_finite_estimates(method, n_samples):
    assert not method.solve(np.zeros((n_samples, 64))).power().any()
    estimate = method.solve(np.random.default_rng(0).normal(size=(n_samples, 64)))
    assert estimate.series([0, 1]).shape == (n_samples, 2, 1)
    assert np.isfinite(estimate.power()).all()


@pytest.mark.parametrize(
    ("eeg", "cause"),
    [(np.ones((9, 63)), "64"), (np.ones((0, 64)), "one sample"), (np.full((9, 64), np.nan), "fin")],
)
def test_unusable_eeg_is_refused(method, eeg, cause):
    with pytest.raises(DataError, match=cause):
        method.solve(eeg)


def test_a_misspelt_method_gets_the_nearest_name(head):
    with pytest.raises(ConfigError, match="Did you mean 'sflex'"):
        make_method("s-flex", head, 250)


@pytest.mark.parametrize("variance_cost", [0, 0.3])
def test_the_priors_variances_equal_those_of_a_general_optimiser(variance_cost):
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(10, 15)) / np.sqrt(10)
    eeg = rng.normal(size=(400, 3)) @ gain[:, :3].T + 0.3 * rng.normal(size=(400, 10))
    covariance = np.cov(eeg.T) / eeg.var(axis=0, ddof=1).mean()

    def cost(x):
        model = gain * x[1:] @ gain.T + x[0] * np.eye(10)
        fit = np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, covariance))
        return fit + variance_cost * x[1:].sum()

    best = minimize(cost, np.ones(16), bounds=[(1e-6, None)] * 16)
    variances, noise = fit_variances(gain, covariance, 1e-6, variance_cost)
    assert cost(np.r_[noise, variances]) == pytest.approx(best.fun, abs=0.005)
    np.testing.assert_allclose([noise, *variances], best.x, atol=0.06)


@pytest.mark.parametrize("ratio", RATIOS)
def test_every_ratio_converges_and_finds_the_patch(head, ratio):
    eeg, settings = planted(head, {HAND: burst(0.5)}), SparseCodingSettings(ratio=ratio)
    dictionary = patch_dictionary(head)
    solution = SparseCoder(dictionary.gain, settings)((eeg @ dictionary.basis).T)
    power = ((dictionary.fields[:, solution.atoms] @ solution.rows) ** 2).sum(axis=1)
    assert solution.gap <= 1e-3
    assert head.cortex.distances_mm(HAND)[power.argmax()] < 20


def test_more_noise_brings_a_stronger_penalty(head):
    dictionary = patch_dictionary(head)
    coder = SparseCoder(dictionary.gain, SparseCodingSettings())
    quiet, noisy = (planted(head, {HAND: burst(0.5)}, noise) for noise in (0.1, 3))
    weights = [coder.penalty((eeg @ dictionary.basis).T).fusion for eeg in (quiet, noisy)]
    assert weights[1] > 3 * weights[0]


@pytest.mark.parametrize("sfreq", [160, 1000])
def test_a_long_recording_is_coded_as_if_in_one_window(head, sfreq, monkeypatch):
    course = 50e-9 * np.sin(2 * np.pi * 9 * np.arange(round(4.503 * sfreq)) / sfreq)
    eeg, method = planted(head, {HAND: course}, noise=0.05), DynamicSparseCoding(head, sfreq)
    windowed = method.solve(eeg)
    monkeypatch.setattr("rtsource.methods.sources.maths.sparse_coding._WINDOW", len(eeg))
    peak = windowed.power().argmax()
    whole = method.solve(eeg).series(peak).ravel()
    assert abs(np.corrcoef(whole, course)[0, 1]) > 0.95
    np.testing.assert_allclose(windowed.series(peak).ravel(), whole, atol=0.15 * whole.max())


@pytest.mark.parametrize("name", NAMES)
def test_closing_the_eyes_raises_alpha_at_the_back_of_the_head(data, name):
    runs = [read_recording(data / "eegmmidb" / f"S003R0{run}.edf", stop_s=20) for run in (1, 2)]
    head = make_head(runs[0].signal.channels)
    method, alpha = make_method(name, head, 160), butter(4, (8, 13), "band", fs=160, output="sos")
    opened, closed = (method.solve(sosfiltfilt(alpha, r.volts(), axis=0)).power() for r in runs)
    assert head.cortex.positions_mm[(closed - opened).argmax(), 1] < -55
