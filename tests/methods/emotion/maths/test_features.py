import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_morlet
from scipy.signal import welch

from rtsource.methods.emotion.maths.features import BANDS_HZ, feature_names, window_features
from rtsource.methods.emotion.maths.windows import mend
from tests.planted import sine


def noise(n_samples=1024, n_channels=1, seed=0):
    return np.random.default_rng(seed).normal(size=(n_samples, n_channels))


def measure(microvolts, name):
    """Return the maximum, the mean and the variance."""
    values = np.exp(window_features(1e-6 * microvolts.reshape(-1, 1))[0])
    first = feature_names().index(f"{name}, max")
    return values[first : first + 3]


def statistics(values):
    return values.max(), values.mean(), values.var()


def test_there_are_45_features_of_each_series():
    assert window_features(noise(128, 3)).shape == (3, len(set(feature_names()))) == (3, 45)


@pytest.mark.parametrize(("low", "high"), BANDS_HZ)
def test_the_spectrum_is_scipys(low, high):
    hz, density = welch(noise()[:, 0], 128, nperseg=128)
    expected = statistics(density[(low <= hz) & (hz < high)])
    np.testing.assert_allclose(measure(noise(), f"Welch {low:g}-{high:g} Hz"), expected, 1e-4)


def test_a_sine_has_its_known_hjorth_parameters():
    wave = 4 * sine(16, 8, 128)
    means = [measure(wave, f"Hjorth {name}")[1] for name in ("activity", "mobility", "complexity")]
    assert means == pytest.approx([8, 2 * np.sin(np.pi * 16 / 128), 1], rel=0.05)


@pytest.mark.parametrize("hz", [2, 10, 20, 50])
def test_the_morlet_amplitude_of_a_sine_is_its_own(hz):
    wave = 7 * sine(hz, 20, 128, phase=np.pi / 2)
    assert measure(wave, f"Morlet {hz} Hz")[1] == pytest.approx(7, rel=0.02)


def test_the_morlet_wavelet_is_as_wide_as_mnes():
    series, unit = noise(8192)[:, 0], sine(10, 64, 128)
    found, gain = np.abs(tfr_array_morlet(np.array([[series, unit]]), 128, [10], 5))[0, :, 0]
    expected = found.mean() / np.median(gain)
    assert measure(series, "Morlet 10 Hz")[1] == pytest.approx(expected, rel=0.02)


def test_each_band_takes_the_wavelet_level_that_holds_it():
    details = pywt.wavedec(noise()[:, 0], "db4", "reflect", level=4)[1:]
    for (low, high), detail in zip(BANDS_HZ, details, strict=True):
        found = measure(noise(), f"wavelet {low:g}-{high:g} Hz")
        np.testing.assert_allclose(found, statistics(np.abs(detail)), 1e-4)


@given(st.integers(128, 700), st.integers(1, 300))
def test_mixing_after_the_transforms_equals_mixing_before(n_samples, n_filters):
    window, filters = 1e-5 * noise(n_samples, 4), noise(4, n_filters, seed=1)
    np.testing.assert_allclose(
        window_features(window, filters), window_features(window @ filters), atol=2e-3
    )


@given(st.lists(st.tuples(st.integers(0, 511), st.integers(1, 200)), min_size=1, max_size=3))
def test_no_sample_of_an_artifact_survives_mending(artifacts):
    window, clean = noise(512), np.ones(512, bool)
    for start, length in artifacts:
        clean[start : start + length] = False
        window[max(0, start - 15) : start + length] = 1e6  # the gate closes late
    mended = mend(window, clean)
    if mended is None:
        assert clean.mean() < 0.75
    else:
        assert mended.shape == window.shape
        assert np.abs(mended).max() < 10


def test_mending_adds_no_step():
    window, clean = sine(1, 4, 128)[:, np.newaxis], np.arange(512) // 20 != 12
    assert np.abs(np.diff(window[[220, 273], 0])) > 1.3  # the two sides of the cut
    assert np.abs(np.diff(mend(window, clean), axis=0)).max() < 0.5
