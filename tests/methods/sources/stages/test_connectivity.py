from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.errors import ConfigError
from rtsource.core.settings import parse_settings
from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.head.regions import find_regions
from rtsource.methods.sources.branches import plan_connectivity
from rtsource.methods.sources.kalman.offline import KalmanSmoother
from rtsource.methods.sources.settings import ConnectivitySettings
from rtsource.methods.sources.stages.connectivity import (
    chance_coherence,
    coherence_by_chance,
    imaginary_coherence,
    region_series,
)
from tests.planted import CAP_32, LEFT_HAND_MM, RIGHT_VISUAL_MM, cap_of, head_32, plant, sine
from tests.stage_contract import StageContract

SIGNAL = Signal(100.0, CAP_32)
PAIR = ("postcentral_lh", "lateraloccipital_rh")
LAGGED = plant({LEFT_HAND_MM: sine(10, 6), RIGHT_VISUAL_MM: sine(10, 6, phase=np.pi / 2)})
LONE = plant({LEFT_HAND_MM: sine(10, 6)}, noise=1e-9)  # the other region holds only its leakage
IN_STEP = plant({LEFT_HAND_MM: sine(10, 6), RIGHT_VISUAL_MM: sine(10, 6)})


@cache
def branch():
    return plan_connectivity(cap_of(), ConnectivitySettings(pairs=[PAIR], window_s=2))


class TestContract(StageContract):
    signal = SIGNAL

    def make(self, signal):
        return branch().make_stage(signal)


@given(st.floats(0, 2 * np.pi), st.floats(0.01, 100))
def test_two_waves_give_the_sine_of_their_lag(lag, gain):
    series = np.column_stack([sine(10, 1), gain * sine(10, 1, phase=lag)])
    assert imaginary_coherence(series)[0, 1] == pytest.approx(abs(np.sin(lag)), abs=1e-9)


def test_the_chance_level_is_that_of_independent_noise():
    spectra = np.fft.rfft(np.random.default_rng(0).normal(size=(400, 60)), axis=0)
    spectra[:32] = spectra[52:] = 0
    noise, pairs = np.fft.irfft(spectra, axis=0), np.triu_indices(60, 1)
    measured = imaginary_coherence(noise)[pairs].mean()
    assert measured == pytest.approx(coherence_by_chance(noise)[pairs].mean(), rel=0.06)
    assert measured == pytest.approx(chance_coherence((8, 13), 4), rel=0.06)


@pytest.mark.parametrize(
    ("eeg", "expected"), [(LAGGED, 1), (LONE, 0), (IN_STEP, 0)], ids=["lagged", "lone", "in step"]
)
def test_a_lag_shows_and_leakage_does_not(eeg, expected):
    stage = branch().make_stage(SIGNAL)
    assert stage.output.channels == ("conn_postcentral_lh_lateraloccipital_rh",)
    assert np.nanmean(stage.process(eeg)) == pytest.approx(expected, abs=0.1)
    estimate = KalmanSmoother(head_32(), 100.0, (8, 13), sharpen=2).solve(eeg)
    offline = imaginary_coherence(region_series(estimate, find_regions(head_32().cortex, PAIR)))
    assert offline[0, 1] == pytest.approx(expected, abs=0.1)


def test_a_travelling_artifact_is_kept_out():
    stage = branch().make_stage(SIGNAL)
    stage.process(np.vstack([IN_STEP, 100 * LAGGED[:10]]))
    stage.observe(Conditions(clean=False))
    during = stage.process(100 * LAGGED[:50])
    stage.observe(Conditions())
    assert np.vstack([during, stage.process(IN_STEP)]).max() < 0.1


@pytest.mark.parametrize("pairs", [[("cuneus", "cuneus")], [PAIR, PAIR[::-1]]])
def test_a_pair_that_says_nothing_new_is_refused(pairs):
    with pytest.raises(ConfigError, match="paired"):
        parse_settings(ConnectivitySettings, {"pairs": pairs}, "The config")
