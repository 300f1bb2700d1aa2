"""The fast filter and smoother against the textbook's dense recursions, on a small head."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space, solve_discrete_lyapunov

from rtsource.core.errors import ConfigError
from rtsource.head.cortex import Cortex
from rtsource.head.model import Head, make_conductor
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.filter import make_filter
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.readout import RegionReadout, standardise
from rtsource.methods.sources.kalman.smoother import smooth
from scripts.bem import sphere_triangles

CHANNELS = ("Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2")
N_SOURCES, BAND_HZ = 30, (8.0, 13.0)
RNG = np.random.default_rng(0)
EEG = RNG.normal(size=(260, len(CHANNELS)))
ALPHA = Tuning(Dynamics.for_band(BAND_HZ, 100.0), BAND_HZ, 9.0)
TUNINGS = {
    "default": ALPHA,
    "paper": replace(ALPHA, dynamics=Dynamics.paper(100.0)),
    "weighted": replace(ALPHA, weights=RNG.uniform(0.3, 2, len(CHANNELS))),
    "uneven variances": replace(ALPHA, variances=RNG.uniform(0.1, 2, N_SOURCES)),
}


@pytest.fixture(scope="module")
def head():
    index = np.arange(N_SOURCES)
    height, turn = 1 - (2 * index + 1) / N_SOURCES, 2.4 * index
    points = np.column_stack([*np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)], height])
    zeros = np.zeros(N_SOURCES, np.intp)
    cortex = Cortex(
        45 * points + (0, -20, 15), points, sphere_triangles(points), zeros, zeros, ("all",)
    )
    return Head(CHANNELS, cortex, make_conductor(CHANNELS).lead_field(cortex.positions_mm))


def textbook(head, tuning, scale):
    """Return the filtered and the Rauch-Tung-Striebel estimates, over sqrt(variances)."""
    n, dynamics = 3 * N_SOURCES, tuning.dynamics
    adjacency = head.cortex.adjacency.toarray()
    laplacian = np.kron(adjacency - np.diag(adjacency.sum(axis=1)), np.eye(3)) / 6
    identity, zeros = np.eye(n), np.zeros((n, n))
    transition = np.block(
        [
            [dynamics.a1 * identity + dynamics.b1 * laplacian, dynamics.a2 * identity],
            [identity, zeros],
        ]
    )
    drive = np.block([[identity, zeros], [zeros, zeros]])
    deviations = 1 if tuning.variances is None else np.sqrt(tuning.variances)[:, None]
    lead_field = scale * (head.lead_field * deviations).reshape(len(CHANNELS), n)
    noise = np.eye(len(CHANNELS)) if tuning.weights is None else np.diag(tuning.weights**-2.0)
    reference = null_space(np.ones((1, len(CHANNELS)))).T
    observation = reference @ np.hstack([lead_field, 0 * lead_field])
    noise = reference @ noise @ reference.T

    state, covariance, steps = np.zeros(2 * n), solve_discrete_lyapunov(transition, drive), []
    for sample in EEG @ reference.T:
        prior, spread = transition @ state, transition @ covariance @ transition.T + drive
        gain = spread @ observation.T @ np.linalg.inv(observation @ spread @ observation.T + noise)
        state = prior + gain @ (sample - observation @ prior)
        covariance = spread - gain @ (observation @ spread)
        steps.append((prior, state))
    back = covariance @ transition.T @ np.linalg.inv(spread)  # steady over the samples compared
    smoothed = [state]
    for (prior, _), (_, earlier) in zip(steps[:0:-1], steps[-2::-1], strict=True):
        smoothed.append(earlier + back @ (smoothed[-1] - prior))
    return np.array(steps)[:, 1, :n], np.array(smoothed[::-1])[:, :n]


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", TUNINGS)
def test_the_filter_and_the_smoother_match_the_textbooks(head, name):
    model = SourceSpace(head).reduce(TUNINGS[name])
    basis, kalman = model.modes.basis.reshape(3 * N_SOURCES, -1), make_filter(model)[0]
    filtered, smoothed = textbook(head, model.tuning, model.current_scale)
    assert basis.shape[1] < 3 * N_SOURCES / 2
    assert error(kalman.run(EEG, kalman.rest())[180:] @ basis.T, filtered[180:]) < 1e-3
    assert error(smooth(model, EEG)[120:140] @ basis.T, smoothed[120:140]) < 2e-3


def test_the_smoother_joins_its_segments_without_a_seam(head):
    model, eeg = SourceSpace(head).reduce(ALPHA), np.tile(EEG, (6, 1))
    modes = smooth(model, eeg)
    assert error(modes[len(EEG) : 3 * len(EEG)], modes[2 * len(EEG) : 4 * len(EEG)]) < 1e-4


def test_the_frequency_response_is_the_filters(head):
    kalman = make_filter(SourceSpace(head).reduce(ALPHA))[0]
    wave = np.exp(2j * np.pi * 0.11 * np.arange(300))[:, None] * EEG[0]
    found = kalman.run(np.ascontiguousarray(wave.real), kalman.rest())[-1]
    assert error(found, (kalman.response(0.11) @ wave[-1]).real) < 1e-6


def test_neither_the_reference_nor_a_channel_without_weight_has_any_effect(head):
    weights = np.array([0.0, *RNG.uniform(0.5, 2, len(CHANNELS) - 1)])
    kalman = make_filter(SourceSpace(head).reduce(replace(ALPHA, weights=weights)))[0]
    spoilt = EEG + 1e3 * np.outer(EEG[::-1, 0], weights == 0)
    spoilt -= spoilt.mean(axis=1, keepdims=True)
    assert error(kalman.run(spoilt, kalman.rest()), kalman.run(EEG, kalman.rest())) < 1e-9


def test_eeg_from_the_model_gives_every_source_the_same_standardised_power(head):
    model, rng = SourceSpace(head).reduce(ALPHA), np.random.default_rng(1)
    hz = np.fft.rfftfreq(60_000, 0.01)
    within = ((hz > BAND_HZ[0]) & (hz < BAND_HZ[1]))[:, None]
    drive, noise = (
        np.fft.rfft(rng.normal(size=(60_000, n)), axis=0) for n in model.observation.T.shape
    )
    response = ALPHA.dynamics.response(hz, model.modes.eigenvalues)
    whitened = np.fft.irfft(within * (response * drive @ model.observation.T + noise), axis=0)
    eeg = whitened @ np.linalg.pinv(model.whitener).T
    kalman, covariance = make_filter(model)
    sources, modes = standardise(model, covariance), kalman.run(eeg, kalman.rest())
    np.testing.assert_allclose(sources.power(modes), eeg.var(), rtol=0.08)

    regions = [np.arange(1), np.arange(10, 30)]
    expected = [sources.power(modes)[members].mean() for members in regions]
    found = RegionReadout.of(sources, regions).power(modes).mean(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.015)


@given(st.floats(0.5, 40), st.floats(1, 40), st.floats(2.25, 50))
def test_every_allowed_band_has_stable_dynamics_that_resonate_in_it(low_hz, width_hz, oversampling):
    high_hz = low_hz + width_hz
    dynamics = Dynamics.for_band((low_hz, high_hz), max(100, oversampling * high_hz))
    assert dynamics.centre_hz == pytest.approx(low_hz + width_hz / 2)
    for feedback in dynamics.feedback(np.linspace(-1.5, 0, 4)):
        assert np.abs(np.roots([1, -feedback, -dynamics.a2])).max() < 1


def test_dynamics_that_only_the_roughest_mode_makes_unstable_are_refused():
    with pytest.raises(ConfigError, match="without bound"):
        Dynamics(-1.85, 0.05, -0.9, 100.0)
