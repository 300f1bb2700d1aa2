"""Fitting a person's own peak or spatial filter to spectra. A fit that is not sure fails."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.features.segments import Spectra

FLANK_HZ = (1.0, 3.0)
"""How far beside a band its flanks begin and end."""
FEWEST_TRIALS = 5

_LEAST_DB = 3.0
_STANDARD_ERRORS = 3.3  # about one spectrum of noise in a hundred has a bump as high in 6 Hz
_LEAST_AUC = 0.65
_LEAST_Z = 1.645
_SHRINKAGE = 0.01
_N_FOLDS = 5


class PersonalFit(NamedTuple):
    """A frequency or a filter, how well it fitted in words, and the arrays of its picture."""

    value: float | Floats
    quality: str
    picture: dict[str, Any]


def fit_peak(
    hz: Floats, spectra: Spectra, band_hz: tuple[float, float], n_independent: float
) -> PersonalFit:
    """Return the highest summit in the band among those that stand out from the 1/f background.

    The background is a line in log power against log frequency, through the rest of ``hz``.
    """
    db = _decibels(np.mean(np.abs(spectra) ** 2, axis=(0, 2)))
    within = (hz >= band_hz[0]) & (hz <= band_hz[1])
    background = np.polyval(np.polyfit(np.log(hz[~within]), db[~within], 1), np.log(hz))
    is_summit = np.r_[False, (db[1:-1] > db[:-2]) & (db[1:-1] >= db[2:]), False] & within
    heights = np.where(is_summit, db - background, 0.0)
    least_db = _least_db(n_independent)
    if heights.max() < least_db:
        raise DataError(
            f"no peak stands out from {band_hz[0]:g} to {band_hz[1]:g} Hz (the highest by "
            f"{heights.max():.1f} dB, and {least_db:.1f} are needed). Check the electrodes, and "
            "that the eyes are closed"
        )
    peak = int(np.where(heights >= least_db, db, -np.inf).argmax())
    quality = f"{hz[peak]:.2f} Hz, {heights[peak]:.1f} dB above the background"
    return PersonalFit(
        round(float(hz[peak]), 6), quality, {"hz": hz, "db": db, "background_db": background}
    )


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

    def fit(part: Spectra) -> tuple[Floats, Floats]:
        return _most_over(_covariance(part[:, in_band]), _covariance(part[:, flanks]))

    first, second = np.array_split(spectra, 2)
    held_out = np.concatenate([first @ fit(second)[0], second @ fit(first)[0]])
    db = _decibels(np.mean(np.abs(held_out) ** 2, axis=0))
    background = np.polyval(np.polyfit(np.log(hz[flanks]), db[flanks], 1), np.log(hz))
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
    first, second = (np.array([_covariance(trial) for trial in own]) for own in trials)
    scores: tuple[list[float], list[float]] = [], []
    for fold in range(_N_FOLDS):
        held = [np.arange(len(own)) % _N_FOLDS == fold for own in (first, second)]
        means = first[~held[0]].mean(axis=0), second[~held[1]].mean(axis=0)
        weights = _most_over(*means)[0]
        middle = math.sqrt(math.prod(weights @ mean @ weights for mean in means))
        for own, rows, found in zip((first, second), held, scores, strict=True):
            found += (own[rows] @ weights @ weights / middle).tolist()
    auc = float(np.greater.outer(*scores).mean())
    error = math.sqrt((len(first) + len(second) + 1) / (12 * len(first) * len(second)))
    if auc < (least := max(_LEAST_AUC, 0.5 + _LEAST_Z * error)):
        raise DataError(
            f"the two cues cannot be told apart (a held-out AUC of {auc:.2f}, where chance is 0.5 "
            f"and {least:.2f} is needed). Explain the task again, or use a longer block"
        )
    weights, pattern = _most_over(first.mean(axis=0), second.mean(axis=0))
    quality = f"a held-out AUC of {auc:.2f} over {len(first) + len(second)} trials (chance 0.5)"
    return PersonalFit(weights, quality, {"pattern": pattern})


def _covariance(spectra: Spectra) -> Floats:
    rows = spectra.reshape(-1, spectra.shape[-1])
    return np.asarray((rows.conj().T @ rows).real / len(rows))


def _most_over(signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return a filter and its pattern. Its output is as large as at its strongest electrode."""
    floor = _SHRINKAGE * noise.trace() / len(noise) + np.finfo(float).tiny ** 0.5
    whitener = np.linalg.inv(np.linalg.cholesky(noise + floor * np.eye(len(noise))))
    weights = whitener.T @ np.linalg.eigh(whitener @ signal @ whitener.T)[1][:, -1]
    pattern = signal @ weights / max(weights @ signal @ weights, np.finfo(float).tiny)
    strongest = pattern[np.abs(pattern).argmax()] or 1.0
    return weights * strongest, pattern / strongest


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(1e12 * power, 1e-12))


def _least_db(n_independent: float) -> float:
    return max(_LEAST_DB, 10 * math.log10(1 + _STANDARD_ERRORS / math.sqrt(n_independent)) + 1)
