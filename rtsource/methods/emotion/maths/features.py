"""The 45 features of a series: the maximum, mean and variance of 15 measures of it.

The measures follow Padilla-Buriticá and others (2016): Welch's spectrum in four bands, Hjorth's
three parameters, four Morlet wavelets, and four levels of a discrete wavelet transform.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import AfterValidator

from rtsource.core.signal import Floats, Samples

SFREQ = 128.0
N_FEATURES = 45
SHORTEST_S = 1.0
BANDS_HZ = ((4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))
MORLET_HZ = (2.0, 10.0, 20.0, 50.0)
MORLET_CYCLES = 5.0
WAVELET = "db4"

_WELCH_S = 1.0
_HJORTH_S = 0.25
_MICRO = 1e6
_FLOOR = 1e-12  # keeps the logarithm of a flat series finite
_VALUES_AT_ONCE = 2**17


def check_bands(bands_hz: Sequence[tuple[float, float]]) -> Sequence[tuple[float, float]]:
    """Return the bands, if there are four and the spectrum has two lines or more in each."""
    top_hz = SFREQ / 2
    if len(bands_hz) != 4 or not all(1 <= low <= high - 2 <= top_hz - 2 for low, high in bands_hz):
        raise ValueError(f"give four bands, each at least 2 Hz wide, within 1 to {top_hz:g} Hz.")
    return bands_hz


Bands: TypeAlias = Annotated[tuple[tuple[float, float], ...], AfterValidator(check_bands)]


def feature_names(bands_hz: Bands = BANDS_HZ) -> list[str]:
    """Return the names of a series' features, in their order."""
    bands = [f"{low:g}-{high:g} Hz" for low, high in bands_hz]
    measures = [
        *(f"Welch {band}" for band in bands),
        *(f"Hjorth {name}" for name in ("activity", "mobility", "complexity")),
        *(f"Morlet {hz:g} Hz" for hz in MORLET_HZ),
        *(f"wavelet {band}" for band in bands),
    ]
    return [f"{measure}, {name}" for measure in measures for name in ("max", "mean", "variance")]


def window_features(
    window: Samples, filters: Floats | None = None, bands_hz: Bands = BANDS_HZ, sfreq: float = SFREQ
) -> Floats:
    """Return the logarithm of the features of each series of ``window @ filters``, in µV.

    The shape is ``(n_series, 45)``. Every transform is linear, so it is taken once of the channels
    and then mixed: the regions of all the folds of a validation cost little more than one fold's.
    """
    series = np.ascontiguousarray(window.T * _MICRO, np.float32)
    spectra = _welch_segments(series, sfreq, max(high for _, high in bands_hz))
    parts = [series, spectra, *_morlet(series, sfreq), *_details(series, bands_hz, sfreq)]
    parts = [np.ascontiguousarray(part) for part in parts]
    if filters is None:
        return _summarise(parts, bands_hz, sfreq)
    weights = np.ascontiguousarray(filters.T, np.float32)
    batches = np.array_split(weights, math.ceil(len(weights) * len(window) / _VALUES_AT_ONCE))
    features = []
    for batch in batches:
        if len(batch):
            mixed = [_mix(batch, part) for part in parts]
            features.append(_summarise(mixed, bands_hz, sfreq))
    return np.concatenate(features)


def _mix(weights: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Mix the channels of one transform. Complex values go as real pairs, for half the work."""
    mixed = weights @ part.reshape(len(part), -1).view(np.float32)
    return mixed.view(part.dtype).reshape(len(weights), *part.shape[1:])


def _welch_segments(series: np.ndarray, sfreq: float, top_hz: float) -> np.ndarray:
    """Return ``(n_series, n_segments, n_lines)``, scaled so that squares are densities."""
    import scipy.fft  # which a session's holder does without

    length = round(_WELCH_S * sfreq)
    segments = sliding_window_view(series, length, axis=1)[:, :: length // 2]
    taper = np.hanning(length + 1)[:-1]
    taper = (taper * np.sqrt(2 / sfreq / (taper @ taper))).astype(np.float32)
    spectra = scipy.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * taper)
    return spectra[..., : math.ceil(top_hz * _WELCH_S)]


def _morlet(series: np.ndarray, sfreq: float) -> Iterator[np.ndarray]:
    """Yield each wavelet's output once in every standard deviation of its envelope."""
    import scipy.fft

    n_samples = series.shape[1]
    margin = round(3 * sfreq * MORLET_CYCLES / (2 * np.pi * min(MORLET_HZ)))
    length = scipy.fft.next_fast_len(n_samples + 2 * margin)
    padded = np.pad(series, ((0, 0), (margin, length - n_samples - margin)), "reflect")
    spectra = scipy.fft.rfft(padded)
    hz = scipy.fft.rfftfreq(length, 1 / sfreq)
    for centre_hz in MORLET_HZ:
        width_hz = centre_hz / MORLET_CYCLES
        gain = 2 * np.exp(-0.5 * np.minimum(((hz - centre_hz) / width_hz) ** 2, 60))
        step = max(1, int(sfreq / (2 * np.pi * width_hz)))
        analytic = scipy.fft.ifft(spectra * gain.astype(np.float32), length)
        yield analytic[:, margin : margin + n_samples : step]


def _details(series: np.ndarray, bands_hz: Bands, sfreq: float) -> list[np.ndarray]:
    """Return the discrete wavelet transform's details for each band.

    Level ``j`` holds the octave below ``sfreq / 2**j``, and a band takes the one with its centre.
    """
    import pywt  # the server needs this module's constants, and nothing else

    levels = [max(1, int(math.log2(sfreq / math.sqrt(low * high)))) for low, high in bands_hz]
    details = {}
    for level in range(1, max(levels) + 1):
        series, details[level] = pywt.dwt(series, WAVELET, "reflect")
    return [details[level] for level in levels]


def _hjorth(series: np.ndarray, sfreq: float) -> list[np.ndarray]:
    """Return the activity, mobility and complexity of each short frame."""
    length = round(_HJORTH_S * sfreq)
    frames = series[:, : series.shape[1] // length * length].reshape(len(series), -1, length)
    slopes = np.diff(frames)
    activity = _variance(frames) + _FLOOR
    slope = _variance(slopes) + _FLOOR
    curvature = _variance(np.diff(slopes)) + _FLOOR
    mobility = np.sqrt(slope / activity)
    return [activity, mobility, np.sqrt(curvature / slope) / mobility]


def _variance(values: np.ndarray) -> np.ndarray:
    """Return the variance along the last axis. On short rows this is much faster than ``var``."""
    count = values.shape[-1]
    centred = values - np.einsum("...i->...", values)[..., np.newaxis] / count
    return np.einsum("...i,...i->...", centred, centred) / count


def _summarise(parts: Sequence[np.ndarray], bands_hz: Bands, sfreq: float) -> Floats:
    """Return the features, ``(n_series, 45)``, from the series and their transforms."""
    series, spectra, *wavelets = parts
    density = (np.abs(spectra) ** 2).mean(axis=1, dtype=float)
    hz = np.arange(density.shape[1]) / _WELCH_S
    measures = [
        *(density[:, (low <= hz) & (hz < high)] for low, high in bands_hz),
        *(measure.astype(float) for measure in _hjorth(series, sfreq)),
        *map(np.abs, wavelets),
    ]
    columns = []
    for measure in measures:
        columns += [measure.max(axis=1), measure.mean(axis=1), _variance(measure)]
    return np.log(np.array(columns, float).T + _FLOOR)
