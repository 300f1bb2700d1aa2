"""A trained decoder: plain arrays that turn a window of EEG into class probabilities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples
from rtsource.methods.emotion.maths.features import Bands, window_features
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.svm import rbf_kernel
from rtsource.methods.emotion.maths.tangent import TangentSpace, band_covariance
from rtsource.methods.emotion.maths.targets import Labels, Target, probability_names
from rtsource.methods.emotion.maths.windows import mend

_SLOPES = np.geomspace(0.1, 20, 100)


@dataclass(frozen=True, eq=False)
class SvmClassifier:
    """The paper's: ``support`` holds the kept features of training windows."""

    selection: KeptFeatures
    support: Floats
    weights: Floats
    intercepts: Floats

    def decide(self, series: Samples, bands_hz: Bands) -> Floats:
        """Return each machine's decision."""
        features = self.selection(window_features(series, None, bands_hz).reshape(1, -1))
        return self.weights @ rbf_kernel(self.support, features)[:, 0] + self.intercepts


@dataclass(frozen=True, eq=False)
class TangentClassifier:
    """Linear in the tangent space of covariances."""

    space: TangentSpace
    weights: Floats
    intercepts: Floats

    def decide(self, series: Samples, bands_hz: Bands) -> Floats:
        """Return each machine's decision."""
        return self.weights @ self.space(band_covariance(series, bands_hz)) + self.intercepts


@dataclass(frozen=True, eq=False)
class Readout:
    """One column's decoder.

    Attributes
    ----------
    filters
        From channels to series, ``(n_channels, n_series)``.
    slope
        The probabilities are the softmax of the decisions times this.
    """

    target: Target
    filters: Floats
    classifier: SvmClassifier | TangentClassifier
    slope: float


@dataclass(frozen=True, eq=False)
class Decoder:
    """A readout for each column, on windows of ``n_samples``."""

    readouts: tuple[Readout, ...]
    n_samples: int
    bands_hz: Bands

    @property
    def targets(self) -> list[Target]:
        """What it decodes."""
        return [readout.target for readout in self.readouts]

    @property
    def names(self) -> list[str]:
        """The name of each probability."""
        return probability_names(self.targets)

    def predict(self, window: Samples, clean: NDArray[np.bool_] | None = None) -> Floats:
        """Return the probabilities for a preprocessed window; NaN if it is mostly artifact."""
        return self.probabilities(self.logits((window, clean)))

    def logits(self, job: tuple[Samples, NDArray[np.bool_] | None]) -> Floats:
        """Return the evidence in a window and its clean samples, for each class of each column."""
        window, clean = job
        mended = window if clean is None else mend(window, clean)
        if mended is None:
            return np.full(sum(len(target.classes) for target in self.targets), np.nan)
        found = (
            one.slope
            * one.target.by_class(one.classifier.decide(mended @ one.filters, self.bands_hz))
            for one in self.readouts
        )
        return np.concatenate([*found])

    def probabilities(self, logits: Floats) -> Floats:
        """Return a value for each of ``names``."""
        targets = self.targets
        parts = np.split(logits, np.cumsum([len(t.classes) for t in targets[:-1]], dtype=int))
        with np.errstate(invalid="ignore"):
            each = [np.exp(_log_softmax(part)) for part in parts]
        return np.concatenate(
            [own[int(t.is_rating) :] for t, own in zip(targets, each, strict=True)]
        )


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
