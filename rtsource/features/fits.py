"""Fitting a person's own peak or filter to spectra. A fit that is not sure fails."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.features.segments import Spectra, summits

FLANK_HZ = (1.0, 3.0)
"""How far beside a band its flanks begin and end."""
FEWEST_TRIALS = 5

_LEAST_DB = 3.0
_STANDARD_ERRORS = 3.3  # about one spectrum of noise in a hundred has a bump as high in 6 Hz
_LEAST_AUC = 0.65
_LEAST_Z = 1.645  # one-sided, at 5%
_SHRINKAGE = 0.01
_N_FOLDS = 5


class PersonalFit(NamedTuple):
    """A frequency, a spectrum or a spatial filter, its quality in words, and its picture."""

    value: float | dict[str, float] | Floats
    quality: str
    picture: dict[str, Any]


class _SpatialFilter(NamedTuple):
    """The weight of each channel, and how strongly the filter's source shows in each."""

    weights: Floats
    pattern: Floats


def fit_peak(
    hz: Floats, spectra: Spectra, band_hz: tuple[float, float], n_independent: float
) -> PersonalFit:
    """Return the highest summit in the band among those that stand out from the 1/f background.

    The background is a line in log power against log frequency, through the rest of ``hz``.
    """
    db = _decibels(np.mean(np.abs(spectra) ** 2, axis=(0, 2)))
    within = (hz >= band_hz[0]) & (hz <= band_hz[1])
    background = _background_db(hz, db, fitted_at=~within)
    heights = np.where(summits(db) & within, db - background, 0.0)
    least_db = _least_db(n_independent)
    if heights.max() < least_db:
        raise DataError(
            f"no peak stands out from {band_hz[0]:g} to {band_hz[1]:g} Hz (the highest by "
            f"{heights.max():.1f} dB, and {least_db:.1f} are needed). Check the electrodes, and "
            "that the eyes are closed"
        )
    peak = int(np.where(heights >= least_db, db, -np.inf).argmax())
    quality = f"{hz[peak]:.2f} Hz, {heights[peak]:.1f} dB above the background"
    picture = {"hz": hz, "db": db, "background_db": background}
    return PersonalFit(round(float(hz[peak]), 6), quality, picture)


def fit_spectrum(hz: Floats, spectra: Spectra, band_hz: tuple[float, float]) -> PersonalFit:
    """Return the mean spectrum, which is all that the fit of a cFIR needs to know of a person.

    A personal value is stored as JSON, so this gives decibels by the frequency as text.
    """
    power = np.mean(np.abs(spectra) ** 2, axis=(0, 2))
    within = (hz >= band_hz[0]) & (hz <= band_hz[1])
    if not power[within].any():
        raise DataError(
            f"there is no power from {band_hz[0]:g} to {band_hz[1]:g} Hz. Check the electrodes, "
            "and that the band is at least 0.5 Hz wide"
        )
    db = _decibels(power)
    value = {
        f"{each_hz:g}": round(float(each_db), 2) for each_hz, each_db in zip(hz, db, strict=True)
    }
    quality = f"to a spectrum with {power[within].sum() / power.sum():.0%} of its power in the band"
    picture = {"hz": hz, "db": db, "background_db": _background_db(hz, db, fitted_at=~within)}
    return PersonalFit(value, quality, picture)


def fit_ssd(
    hz: Floats, spectra: Spectra, band_hz: tuple[float, float], n_independent: float
) -> PersonalFit:
    """Return the filter with the most power in the band over that in its flanks.

    This is spatio-spectral decomposition (Nikulin, Nolte and Curio, 2011). Any noise has such a
    filter, so each half of the data is scored with the other's.
    """
    beside_hz = np.maximum(band_hz[0] - hz, hz - band_hz[1])
    in_band = beside_hz <= 0
    flanks = (beside_hz >= FLANK_HZ[0]) & (beside_hz <= FLANK_HZ[1])

    def fit(part: Spectra) -> _SpatialFilter:
        return _best_filter(_covariance(part[:, in_band]), _covariance(part[:, flanks]))

    first, second = np.array_split(spectra, 2)
    held_out = np.concatenate([first @ fit(second).weights, second @ fit(first).weights])
    db = _decibels(np.mean(np.abs(held_out) ** 2, axis=0))
    background = _background_db(hz, db, fitted_at=flanks)
    height = (db - background)[in_band].max()
    least_db = _least_db(n_independent)
    if not height >= least_db:
        raise DataError(
            f"no rhythm stands out from {band_hz[0]:g} to {band_hz[1]:g} Hz (by {height:.1f} dB "
            f"on held-out data, and {least_db:.1f} are needed). Check the electrodes and the band"
        )
    weights, pattern = fit(spectra)
    picture = {"hz": hz, "db": db, "background_db": background, "pattern": pattern}
    return PersonalFit(weights, f"{height:.1f} dB above the flanks, on held-out data", picture)


def fit_csp(trials: Sequence[Sequence[Spectra]], cues: Sequence[str]) -> PersonalFit:
    """Return the filter with the most power in the first cue's trials over that in the second's.

    These are common spatial patterns (Ramoser and others, 2000), scored on held-out trials.
    """
    if min(map(len, trials)) < FEWEST_TRIALS:
        counts = " and ".join(
            f"{len(own)} of {cue!r}" for own, cue in zip(trials, cues, strict=True)
        )
        raise DataError(
            f"it has clean trials, {counts}, and needs {FEWEST_TRIALS} of each. Check that the "
            "cues arrive as markers"
        )
    first = np.array([_covariance(trial) for trial in trials[0]])
    second = np.array([_covariance(trial) for trial in trials[1]])
    n_trials = len(first) + len(second)
    auc = _held_out_auc(first, second)
    standard_error = math.sqrt((n_trials + 1) / (12 * len(first) * len(second)))  # under chance
    least_auc = max(_LEAST_AUC, 0.5 + _LEAST_Z * standard_error)
    if auc < least_auc:
        raise DataError(
            f"the two cues cannot be told apart (a held-out AUC of {auc:.2f}, where chance is 0.5 "
            f"and {least_auc:.2f} is needed). Explain the task again, or use a longer block"
        )
    weights, pattern = _best_filter(first.mean(axis=0), second.mean(axis=0))
    quality = f"a held-out AUC of {auc:.2f} over {n_trials} trials (chance 0.5)"
    return PersonalFit(weights, quality, {"pattern": pattern})


def _held_out_auc(first: Floats, second: Floats) -> float:
    """Return how often a trial of the first cue has more power than one of the second.

    The arguments hold each trial's covariance. Each trial is scored with a filter that was fitted
    without it, against the power half way between the two cues, so that folds can be pooled.
    """
    first_scores: list[float] = []
    second_scores: list[float] = []
    for fold in range(_N_FOLDS):
        first_is_held = np.arange(len(first)) % _N_FOLDS == fold
        second_is_held = np.arange(len(second)) % _N_FOLDS == fold
        first_mean = first[~first_is_held].mean(axis=0)
        second_mean = second[~second_is_held].mean(axis=0)
        weights = _best_filter(first_mean, second_mean).weights
        middle = math.sqrt((weights @ first_mean @ weights) * (weights @ second_mean @ weights))
        first_scores += (first[first_is_held] @ weights @ weights / middle).tolist()
        second_scores += (second[second_is_held] @ weights @ weights / middle).tolist()
    return float(np.greater.outer(first_scores, second_scores).mean())


def _covariance(spectra: Spectra) -> Floats:
    rows = spectra.reshape(-1, spectra.shape[-1])
    return np.asarray((rows.conj().T @ rows).real / len(rows))


def _best_filter(signal: Floats, noise: Floats) -> _SpatialFilter:
    """Return the filter with the most power under one covariance, beside that under the other.

    Once the noise is whitened, that is the signal's first principal component. The filter is scaled
    so that its output is as large as its source is at the strongest electrode.
    """
    tiny = np.finfo(float).tiny
    shrinkage = _SHRINKAGE * noise.trace() / len(noise) + tiny**0.5
    whitener = np.linalg.inv(np.linalg.cholesky(noise + shrinkage * np.eye(len(noise))))
    _, components = np.linalg.eigh(whitener @ signal @ whitener.T)
    weights = whitener.T @ components[:, -1]
    pattern = signal @ weights / max(weights @ signal @ weights, tiny)
    strongest = pattern[np.abs(pattern).argmax()] or 1.0
    return _SpatialFilter(weights * strongest, pattern / strongest)


def _background_db(hz: Floats, db: Floats, fitted_at: np.ndarray) -> Floats:
    """Return the 1/f background: a line in decibels against log frequency."""
    line = np.polyfit(np.log(hz[fitted_at]), db[fitted_at], 1)
    return np.asarray(np.polyval(line, np.log(hz)), float)


def _decibels(power: Floats) -> Floats:
    """Return a power in V²/Hz as decibels above 1 µV²/Hz."""
    return 10 * np.log10(np.maximum(1e12 * power, 1e-12))


def _least_db(n_independent: float) -> float:
    """Return how far a bump must stand out. The fewer the segments, the higher noise alone gets."""
    by_chance_db = 10 * math.log10(1 + _STANDARD_ERRORS / math.sqrt(n_independent))
    return max(_LEAST_DB, by_chance_db + 1)
