"""A trained decoder: plain arrays that turn a window of EEG into class probabilities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples
from rtsource.methods.emotion.maths.features import Bands, window_features
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.svm import rbf_kernel
from rtsource.methods.emotion.maths.targets import Labels, Target, probability_names
from rtsource.methods.emotion.maths.windows import mend

_SLOPES = np.geomspace(0.1, 20, 100)


@dataclass(frozen=True, eq=False)
class Decoder:
    """Filters, features, selection and machines.

    Attributes
    ----------
    filters
        From channels to series, ``(n_channels, n_series)``.
    support
        The selected features of the training windows.
    weights, intercepts
        A row and a value for each machine of each target in turn.
    slopes
        For each target: the probabilities are the softmax of its decisions times this.
    """

    targets: tuple[Target, ...]
    n_samples: int
    bands_hz: Bands
    filters: Floats
    selection: KeptFeatures
    support: Floats
    weights: Floats
    intercepts: Floats
    slopes: Floats

    @property
    def names(self) -> list[str]:
        """The name of each probability."""
        return probability_names(self.targets)

    def predict(self, window: Samples, clean: NDArray[np.bool_] | None = None) -> Floats:
        """Return the probabilities for a preprocessed window; NaN if it is mostly artifact."""
        return self.decode((window @ self.filters, clean))

    def decode(self, job: tuple[Samples, NDArray[np.bool_] | None]) -> Floats:
        """Like :meth:`predict`, for series that have passed the filters."""
        series, clean = job
        mended = series if clean is None else mend(series, clean)
        if mended is None:
            return np.full(len(self.names), np.nan)
        features = self.selection(window_features(mended, None, self.bands_hz).reshape(1, -1))
        decisions = self.weights @ rbf_kernel(self.support, features)[:, 0] + self.intercepts
        parts = np.split(
            decisions, np.cumsum([len(t.positives) for t in self.targets[:-1]], dtype=int)
        )
        probabilities = [
            np.exp(_log_softmax(slope * target.by_class(own)))[int(target.is_rating) :]
            for target, slope, own in zip(self.targets, self.slopes, parts, strict=True)
        ]
        return np.concatenate(probabilities)


def fit_slope(decisions: Floats, labels: Labels) -> float:
    """Calibrate ``(n_windows, n_classes)`` held-out decisions, with all classes equally likely.

    Each label is softened by one imagined error in its class, as in Platt's method, so that a
    handful of perfect answers does not make the decoder certain.
    """
    n_classes = decisions.shape[1]
    counts = np.bincount(labels, minlength=n_classes)[labels, np.newaxis]
    wanted = (counts * np.eye(n_classes)[labels] + 1) / (counts + n_classes) / counts
    fits = [np.vdot(wanted, _log_softmax(slope * decisions)) for slope in _SLOPES]
    return float(_SLOPES[np.argmax(fits)])


def _log_softmax(values: Floats) -> Floats:
    return values - np.logaddexp.reduce(values, axis=-1, keepdims=True)
