from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter, sosfilt, welch

from rtsource.dsp.cfir_fit import fit_cfir
from rtsource.dsp.design import butter_sos, response

SFREQ = 100.0
BAND_HZ = (8.0, 12.0)
N_TAPS = 60


def resonance(peak_hz):
    """Return 300 s of noise that rings at a frequency, on a white background."""
    rng = np.random.default_rng(0)
    poles = 0.97 * np.exp(2j * np.pi * np.array([peak_hz, -peak_hz]) / SFREQ)
    return lfilter([1], np.poly(poles).real, rng.normal(size=30_000)) + rng.normal(size=30_000)


def analytic(signal, lag_s):
    hz = np.fft.fftfreq(len(signal), 1 / SFREQ)
    ideal = 2 * ((hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])) * np.exp(-2j * np.pi * hz * lag_s)
    return np.fft.ifft(ideal * np.fft.fft(signal))


def fitted(signal, lag_s, **options):
    hz, density = welch(signal, SFREQ, nperseg=400)
    return fit_cfir(
        hz, density, band_hz=BAND_HZ, lag_s=lag_s, sfreq=SFREQ, n_taps=N_TAPS, **options
    )


@pytest.mark.parametrize("lag_s", [-0.03, 0.0, 0.1])
def test_the_fit_to_a_spectrum_is_as_good_as_a_regression_on_the_samples(lag_s):
    signal = resonance(9.0)
    pasts = np.lib.stride_tricks.sliding_window_view(signal, N_TAPS)[:, ::-1]
    truth = analytic(signal, lag_s)[N_TAPS - 1 :]
    best = np.linalg.solve(pasts.T @ pasts, pasts.T @ truth)

    least_error = np.linalg.norm(pasts @ best - truth)
    error = np.linalg.norm(pasts @ fitted(signal, lag_s) - truth)
    assert least_error <= error < 1.02 * least_error


def test_an_offset_is_rejected_at_each_of_several_lags():
    signal = resonance(11.0)
    taps = fitted(signal, [0.0, 0.05])
    np.testing.assert_allclose(taps.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(taps[1], fitted(signal, 0.05), atol=1e-12)


def test_the_phase_shift_of_a_prefilter_is_undone():
    signal = resonance(10.0)
    sos = butter_sos(2, 20.0, "lowpass", SFREQ)
    filtered = sosfilt(sos, signal)

    def bias_deg(taps):
        return np.angle(np.vdot(analytic(signal, 0.0), lfilter(taps, 1, filtered)), deg=True)

    assert bias_deg(fitted(filtered, 0.0)) < -30
    undone = fitted(filtered, 0.0, prefilter=partial(response, sos, sfreq=SFREQ))
    assert abs(bias_deg(undone)) < 2
