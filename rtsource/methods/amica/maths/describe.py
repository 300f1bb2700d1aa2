"""What a fitted mixture says about its training data: its models' names, and how well it fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.start import segment_starts

# How far the range of fitting windows is widened, in nats for each sample and component.
_ROOM_ABOVE = 0.2
_ROOM_BELOW = 0.3
# The more components there are, the more of them have changed in a person's later recording.
_ROOM_BELOW_A_COMPONENT = 1 / 128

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
    low = low - _ROOM_BELOW - _ROOM_BELOW_A_COMPONENT * n_components
    return float(low), float(high + _ROOM_ABOVE)


@dataclass(frozen=True)
class Periods:
    """Each model's mean probability ``inside`` and ``outside`` each labelled period, (P, M)."""

    labels: tuple[str, ...]
    inside: Floats
    outside: Floats

    def names(self) -> tuple[str, ...]:
        """Name each model after a period that it dominates: the one that it marks out best."""
        contrast = np.where(self.inside > _LEAST_DOMINANCE, self.inside - self.outside, 0)
        names = []
        for by_period in contrast.T:
            if (by_period > _LEAST_CONTRAST).any():
                names.append(self.labels[by_period.argmax()])
            else:
                names.append("")
        return tuple(names)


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
        count = np.count_nonzero(covered)
        if 0 < count < 0.95 * n_samples:
            total = probabilities[covered].sum(axis=0, dtype=float)
            labels.append(label)
            inside.append(total / count)
            outside.append((whole - total) / (n_samples - count))
    return Periods(
        labels=tuple(labels),
        inside=np.reshape(inside, (-1, n_models)),
        outside=np.reshape(outside, (-1, n_models)),
    )


def what_states_follow(
    probabilities: NDArray[np.floating], spans: Sequence[tuple[int, int]], sfreq: float
) -> list[str]:
    """Return ``recording`` or ``time`` for each model that mostly follows that, or else ``""``.

    Such a model may stand for a change of the cap, and not of the brain. Its probability is
    averaged over windows of 2 s. It follows the recording if the recordings' means hold over half
    of that course's variance, and it follows time if a slow trend does.

    ``spans`` has each recording's first row and the row after its last.
    """
    window = round(_WINDOW_S * sfreq)
    n_models = probabilities.shape[1]
    recordings = []
    for start, stop in spans:
        n_windows = (stop - start) // window
        if n_windows > 0:
            rows = probabilities[start : start + n_windows * window]
            recordings.append(rows.reshape(-1, window, n_models).mean(axis=1, dtype=float))
    if n_models == 1 or sum(map(len, recordings)) < _FEWEST_WINDOWS:
        return [""] * n_models

    course = np.concatenate(recordings)
    means = np.concatenate([np.broadcast_to(each.mean(axis=0), each.shape) for each in recordings])
    place = np.linspace(-1, 1, len(course))
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(place, _TREND_DEGREE))
    trend = basis @ (basis.T @ course)

    half = course.var(axis=0) / 2 + 1e-9
    followed = np.full(n_models, "", object)
    followed[trend.var(axis=0) > half] = "time"
    followed[means.var(axis=0) > half] = "recording"
    return followed.tolist()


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
        tapered = (rows - rows.mean(axis=0)) * np.hanning(length)[:, None]
        lines = np.fft.rfft(tapered, axis=0)[1 : n_lines + 1]
        real = lines.real @ mixture.unmixing.mT
        imaginary = lines.imag @ mixture.unmixing.mT
        activity = probabilities[start : start + length].mean(axis=0)
        power += activity[:, None, None] * (real**2 + imaginary**2)
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-30)
    return shares.mT.astype(np.float32)
