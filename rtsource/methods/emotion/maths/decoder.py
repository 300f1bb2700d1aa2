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
    """The paper's classifier. ``support`` holds the kept features of some training windows."""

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
    """A classifier that is linear in the tangent space of covariances."""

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
        logits = []
        for readout in self.readouts:
            decisions = readout.classifier.decide(mended @ readout.filters, self.bands_hz)
            logits.append(readout.slope * readout.target.by_class(decisions))
        return np.concatenate(logits)

    def probabilities(self, logits: Floats) -> Floats:
        """Return a value for each of ``names``."""
        probabilities = []
        start = 0
        for target in self.targets:
            stop = start + len(target.classes)
            with np.errstate(invalid="ignore"):
                by_class = np.exp(_log_softmax(logits[start:stop]))
            if target.is_rating:
                by_class = by_class[1:]  # only the chance that it is high
            probabilities.append(by_class)
            start = stop
        return np.concatenate(probabilities)


def fit_slope(decisions: Floats, labels: Labels) -> float:
    """Return the factor that turns held-out decisions into the best probabilities.

    ``decisions`` is ``(n_windows, n_classes)``, and every class weighs the same. Each label is
    softened by one imagined error in its class, as in Platt's method, so that a handful of perfect
    answers does not make the decoder certain.
    """
    n_classes = decisions.shape[1]
    counts = np.bincount(labels, minlength=n_classes)[labels, np.newaxis]
    wanted = (counts * np.eye(n_classes)[labels] + 1) / (counts + n_classes) / counts
    fits = [np.vdot(wanted, _log_softmax(slope * decisions)) for slope in _SLOPES]
    return float(_SLOPES[np.argmax(fits)])


def _log_softmax(values: Floats) -> Floats:
    return values - np.logaddexp.reduce(values, axis=-1, keepdims=True)
