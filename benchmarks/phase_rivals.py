"""Three published ways to forecast a rhythm's phase, each run on all windows at once.

Each takes the windows of a recording, ``(n_windows, n_samples)``, and returns the phase in degrees
that it expects ``ahead_s`` after each window's last sample. Each is given the person's own
frequency from the whole recording, which flatters it.

ecHT is meegkit's. EEGPhasePy's ETP and PHASTIMATE take one window at a time, which is too slow for
tuning. They are written again here, and ``check`` compares them with that package.
"""

from itertools import product

import numpy as np
from EEGPhasePy.estimators import ETP, PHASTIMATE
from meegkit.phase import ECHT
from scipy import signal

_HILBERT_MARGIN_S = 0.1


def echt(windows, sfreq, own_hz, ahead_s, *, width_hz, order):
    """The endpoint-corrected Hilbert transform of Schreglmann and others (2021)."""
    band_hz = (own_hz - width_hz / 2, own_hz + width_hz / 2)
    transform = ECHT(*band_hz, sfreq, n_fft=windows.shape[1], filt_order=order)
    now = transform.fit_transform(windows.T)[-1]
    return np.angle(now, deg=True) + 360 * own_hz * ahead_s


def etp(windows, sfreq, own_hz, ahead_s, *, width_hz, filter_s, edge_s):
    """Educated temporal prediction (Shirinpour and others, 2020): whole cycles after a peak."""
    taps = _band_taps(sfreq, own_hz, width_hz, filter_s)
    peaks = _last_peaks(_both_ways(windows, taps), round(edge_s * sfreq))
    since_peak_s = (windows.shape[1] - 1 - peaks) / sfreq
    return 360 * own_hz * (since_peak_s + ahead_s)


def autoregression(windows, sfreq, own_hz, ahead_s, *, width_hz, filter_s, edge_s, order):
    """The forecast of Zrenner and others (2020), carried on past the newest sample."""
    taps = _band_taps(sfreq, own_hz, width_hz, filter_s)
    n_edge = round(edge_s * sfreq)
    n_ahead = round(ahead_s * sfreq)
    n_margin = round(_HILBERT_MARGIN_S * sfreq)
    filtered = _both_ways(windows, taps)[:, n_edge:-n_edge]
    extended = _extend(filtered, order, n_edge + n_ahead + n_margin)
    phases_deg = np.angle(signal.hilbert(extended)[:, -n_margin - 1], deg=True)
    return phases_deg + 360 * own_hz * (ahead_s - n_ahead / sfreq)


def _grid(**choices):
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


RIVALS = {"ecHT": echt, "ETP": etp, "autoregression": autoregression}
GRIDS = {
    "ecHT": _grid(
        window_s=(0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 1), width_hz=(1, 2, 3, 4, 6, 8), order=(1, 2)
    ),
    "ETP": _grid(
        window_s=(2,),
        width_hz=(3, 6, 9, 12, 15),
        filter_s=(0.2, 0.3, 0.45),
        edge_s=(0.007, 0.02, 0.04),
    ),
    "autoregression": _grid(
        window_s=(1.5,),
        width_hz=(4,),
        filter_s=(0.1, 0.2, 0.3, 0.4),
        edge_s=(0.03, 0.045, 0.06, 0.075),
        order=(2, 4, 8, 16),
    ),
}


def _band_taps(sfreq, own_hz, width_hz, filter_s):
    band_hz = (own_hz - width_hz / 2, own_hz + width_hz / 2)
    return signal.firwin(round(filter_s * sfreq), band_hz, pass_zero=False, fs=sfreq)


def _both_ways(windows, taps):
    """Filtering is linear, so one matrix does it for every window."""
    return windows @ signal.filtfilt(taps, 1.0, np.eye(windows.shape[1]))


def _last_peaks(filtered, n_edge):
    kept = filtered[:, :-n_edge]
    is_peak = (kept[:, 1:-1] > kept[:, :-2]) & (kept[:, 1:-1] > kept[:, 2:])
    return is_peak.shape[1] - is_peak[:, ::-1].argmax(axis=1)


def _extend(rows, order, n_more, method="mle"):
    """Fit each row by the Yule-Walker equations, and add its forecast.

    ``mle`` keeps every model stable. EEGPhasePy uses ``adjusted``.
    """
    n_samples = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    lags = np.arange(order + 1)
    sums = [np.einsum("ij,ij->i", centred[:, lag:], centred[:, : n_samples - lag]) for lag in lags]
    covariances = np.transpose(sums) / (n_samples - lags if method == "adjusted" else n_samples)
    matrices = covariances[:, abs(lags[:order, None] - lags[:order])]
    weights = np.linalg.solve(matrices, covariances[:, 1:, None])[:, ::-1, 0]
    extended = np.pad(rows, ((0, 0), (0, n_more)))
    for place in range(n_samples, n_samples + n_more):
        extended[:, place] = np.einsum("ij,ij->i", weights, extended[:, place - order : place])
    return extended


def check():
    """Raise an error unless ETP and the autoregression do as EEGPhasePy's do."""
    sfreq = 160
    n_edge = 8
    taps = _band_taps(sfreq, own_hz=10, width_hz=4, filter_s=0.15)
    windows = np.random.default_rng(0).normal(size=(20, sfreq))
    filtered = _both_ways(windows, taps)
    options = {"sampling_rate": sfreq, "window_len": 1000, "window_edge": 50}

    their_etp = ETP(taps, taps, **options)
    their_etp.tadj = sfreq
    assert [their_etp.predict(window, 0) for window in windows] == list(
        _last_peaks(filtered, n_edge)
    )

    theirs = PHASTIMATE(taps, taps, ar_order=6, **options)
    extended = _extend(filtered[:, n_edge:-n_edge], 6, 2 * n_edge, "adjusted")
    phases_deg = np.angle(signal.hilbert(extended)[:, -n_edge], deg=True)
    for window, phase_deg in zip(windows, phases_deg.tolist(), strict=True):
        assert theirs.predict(window, phase_deg, tolerance=0.1)
