"""What a fitted mixture says about its training data: its models' names, and how well it fits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_BELOW, _ABOVE = 0.3, 0.2  # in nats for each sample and component
_BELOW_EACH = 1 / 128  # the more components, the more of them a later run of one person has changed
_WINDOW_S = 2.0
_LEAST_DOMINANCE = 0.5
_LEAST_CONTRAST = 0.1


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
    labels, inside, outside = [], [], []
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
