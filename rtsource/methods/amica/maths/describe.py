"""What a fitted mixture says about its training data: its models' names, and how well it fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.start import segment_starts

_BELOW, _ABOVE = 0.3, 0.2  # in nats for each sample and component
_BELOW_EACH = 1 / 128  # the more components, the more of them a later run of one person has changed
_WINDOW_S = 2.0
_LEAST_DOMINANCE = 0.5
_LEAST_CONTRAST = 0.1
_FEWEST_WINDOWS = 15
_TREND_DEGREE = 4
_HIGHEST_HZ = 45
_MOST_SPECTRA = 400


def fit_range(densities: Floats, sfreq: float, n_components: int) -> tuple[float, float]:
    """Return the range of a window's mean log density within which some model fits.

    It is the middle 90% of the training windows, widened. The upper end catches flat input, which
    a density finds more likely than any EEG.
    """
    windows = np.array_split(densities, max(1, int(len(densities) / sfreq / _WINDOW_S)))
    low, high = np.quantile([part.mean() for part in windows], [0.05, 0.95])
    return float(low - _BELOW - _BELOW_EACH * n_components), float(high + _ABOVE)


@dataclass(frozen=True)
class Periods:
    """Each model's mean probability ``inside`` and ``outside`` each labelled period, (P, M)."""

    labels: tuple[str, ...]
    inside: Floats
    outside: Floats

    def names(self) -> tuple[str, ...]:
        """Name each model after a period that it dominates: the one that it marks out best."""
        contrast = np.where(self.inside > _LEAST_DOMINANCE, self.inside - self.outside, 0)
        return tuple(
            self.labels[column.argmax()] if (column > _LEAST_CONTRAST).any() else ""
            for column in contrast.T
        )


def measure_periods(
    probabilities: NDArray[np.floating], spans: Mapping[str, list[tuple[int, int]]]
) -> Periods:
    """Average probabilities (n_samples, M) over each label's spans of samples.

    A label that covers no samples, or nearly all, tells no models apart and is left out.
    """
    n_samples, n_models = probabilities.shape
    whole = probabilities.sum(axis=0, dtype=float)
    labels = []
    inside = []
    outside = []
    for label, ranges in spans.items():
        covered = np.zeros(n_samples, bool)
        for start, stop in ranges:
            covered[start:stop] = True
        if 0 < (count := np.count_nonzero(covered)) < 0.95 * n_samples:
            total = probabilities[covered].sum(axis=0, dtype=float)
            labels.append(label)
            inside.append(total / count)
            outside.append((whole - total) / (n_samples - count))
    return Periods(tuple(labels), *(np.reshape(rows, (-1, n_models)) for rows in (inside, outside)))


def what_states_follow(
    probabilities: NDArray[np.floating], spans: Sequence[tuple[int, int]], sfreq: float
) -> list[str]:
    """Return ``recording`` or ``time`` for each model that mostly follows that, or else ``""``.

    Over windows of 2 s, half its variance is then that between recordings, or of a slow trend.
    """
    step = round(_WINDOW_S * sfreq)
    n_models = probabilities.shape[1]
    parts = [probabilities[a : b - (b - a) % step] for a, b in spans if b - a >= step]
    runs = [part.reshape(-1, step, n_models).mean(axis=1, dtype=float) for part in parts]
    if n_models == 1 or sum(map(len, runs)) < _FEWEST_WINDOWS:
        return [""] * n_models
    course = np.concatenate(runs)
    place = np.linspace(-1, 1, len(course))
    basis = np.linalg.qr(np.polynomial.legendre.legvander(place, _TREND_DEGREE))[0]
    trend = basis @ (basis.T @ course)
    means = np.concatenate([np.broadcast_to(run.mean(axis=0), run.shape) for run in runs])
    by_recording, by_time = (x.var(axis=0) > course.var(axis=0) / 2 + 1e-9 for x in (means, trend))
    return np.where(by_recording, "recording", np.where(by_time, "time", "")).tolist()


def source_spectra(
    mixture: Mixture, whitened: Singles, probabilities: Singles, sfreq: float
) -> Singles:
    """Return each source's share of power at 1, 2, ... Hz while its model is active, (M, n, F)."""
    length = min(round(sfreq), len(whitened))
    starts = segment_starts(len(whitened), length)
    n_lines = min(_HIGHEST_HZ, length // 2)
    power = np.zeros((mixture.n_models, n_lines, mixture.n_components))
    for start in starts[:: len(starts) // _MOST_SPECTRA + 1]:
        rows = whitened[start : start + length]
        lines = np.fft.rfft((rows - rows.mean(axis=0)) * np.hanning(length)[:, None], axis=0)
        parts = (part[1 : n_lines + 1] @ mixture.unmixing.mT for part in (lines.real, lines.imag))
        shares = probabilities[start : start + length].mean(axis=0)
        power += shares[:, None, None] * sum(part**2 for part in parts)
    return (power / (power.sum(axis=1, keepdims=True) + 1e-30)).mT.astype(np.float32)
