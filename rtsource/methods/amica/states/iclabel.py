"""ICLabel (Pion-Tonachini and others, 2019), for sources that exist only part of the time.

mne-icalabel runs the network. Its three inputs are computed here, so that they can come from the
stretches in which a model is active, and for all of a model's sources at once.
"""

from importlib.util import find_spec

import numpy as np
from scipy.signal import resample_poly
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from rtsource.core.signal import Floats

WINDOW_S = 3
MISSING = (
    "ICLabel is not installed, so components are chosen by their dipoles alone. "
    "Install it with: pip install 'rtsource[iclabel]'"
)

_PIXELS = 32
_N_FREQUENCIES = 100
_N_LAGS = 100
_MAINS_HZ = (50, 60)
_NOTCH_DEPTH = 5.0
_HEADROOM = 0.99


def is_installed() -> bool:
    """Return whether the network can run."""
    return all(find_spec(name) for name in ("mne_icalabel", "onnxruntime"))


def classify(features: tuple[Floats, Floats, Floats]) -> Floats:
    """Return the probabilities of ICLabel's seven classes, (n, 7)."""
    from mne_icalabel.iclabel import run_iclabel

    return np.asarray(run_iclabel(*features, backend="onnx"), float)


def make_features(
    maps: Floats, electrodes_m: Floats, windows: Floats, sfreq: int
) -> tuple[Floats, Floats, Floats]:
    """Return the network's images, spectra and autocorrelations, with sources on the last axis.

    Parameters
    ----------
    maps, electrodes_m
        (N, n) against the average reference, and (N, 3) in MNE's head frame.
    windows
        The sources in stretches of `WINDOW_S`, (n_windows, n_samples, n), scaled so that the maps
        turn them into microvolts.
    """
    # EEGLAB scales each map to a root mean square of 1, and the network learnt on those levels.
    windows = windows * np.sqrt(np.square(maps).mean(axis=0))
    return (
        _HEADROOM * _images(maps, electrodes_m)[:, :, None],
        _HEADROOM * _spectra(windows, sfreq)[None, :, None],
        _HEADROOM * _autocorrelations(windows, sfreq)[None, :, None],
    )


def _images(maps: Floats, electrodes_m: Floats) -> Floats:
    """Return a biharmonic spline of each map on a disc of radius 0.5, with a peak of 1."""
    right, front, up = electrodes_m.T
    radii = np.arctan2(np.hypot(right, front), up) / np.pi
    angles = np.arctan2(right, front)
    radii *= 0.5 / np.clip(1.02 * radii.max(), 0.5, 1)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    axes = (np.linspace(min(-0.5, x.min()), max(0.5, x.max()), _PIXELS) for x in points.T)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)

    def green(at: Floats) -> Floats:
        distances = cdist(at, points)
        return xlogy(distances**2, distances) - distances**2

    images = green(grid) @ np.linalg.lstsq(green(points), maps)[0]
    images[np.linalg.norm(grid, axis=1) > 0.5] = 0
    return _peak_to_one(images).reshape(_PIXELS, _PIXELS, -1)


def _spectra(windows: Floats, sfreq: int) -> Floats:
    """Return the median spectrum of single seconds at 1 to 100 Hz, with mains notches filled."""
    seconds = windows.reshape(-1, sfreq, windows.shape[2])
    taper = np.hamming(sfreq)
    power = np.abs(np.fft.rfft(seconds * taper[:, None], axis=1)[:, 1 : _N_FREQUENCIES + 1]) ** 2
    density = np.median(power, axis=0) * 2 / (sfreq * taper @ taper)
    if len(density) == sfreq // 2:
        density[-1] /= 2
    # Decibels of power would have the factor 10, but the network was trained with 20.
    levels = 20 * np.log10(density.clip(1e-30))
    levels = np.pad(levels, ((0, _N_FREQUENCIES - len(levels)), (0, 0)), mode="edge")
    for mains_hz in _MAINS_HZ:
        row = mains_hz - 1
        beside = levels[[row - 1, row + 1]]
        is_notch = (beside - levels[row] > _NOTCH_DEPTH).all(axis=0)
        levels[row] = np.where(is_notch, beside.mean(axis=0), levels[row])
    return _peak_to_one(levels)


def _autocorrelations(windows: Floats, sfreq: int) -> Floats:
    """Return the unbiased autocorrelation at lags of 10 ms to 1 s."""
    length = windows.shape[1]
    power = (np.abs(np.fft.rfft(windows, 2 * length, axis=1)) ** 2).mean(axis=0)
    products = np.fft.irfft(power, axis=0)[: sfreq + 1] / (length - np.arange(sfreq + 1))[:, None]
    correlations = products / products[0].clip(1e-300)
    return resample_poly(correlations, _N_LAGS, sfreq)[1 : _N_LAGS + 1]


def _peak_to_one(columns: Floats) -> Floats:
    return columns / np.abs(columns).max(axis=0).clip(1e-300)
