"""What each method makes of the windows: a vector for each, and a kernel between them.

Regions, kept features and tangent spaces are all fitted to data, so they are fitted again to each
fold's training windows. None of them sees a label, so one fit serves all the shuffled labellings.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.decoder import SvmClassifier, TangentClassifier
from rtsource.methods.emotion.maths.design import Design, Indexes
from rtsource.methods.emotion.maths.features import window_features
from rtsource.methods.emotion.maths.regions import Moments, RegionFinder, Regions
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.ridge import Ridge
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.maths.svm import fit_svms, rbf_kernel
from rtsource.methods.emotion.maths.tangent import MOST_SERIES, TangentSpace
from rtsource.methods.emotion.maths.targets import Target

Mask: TypeAlias = NDArray[np.bool_]

MOST_SPOILT = 1 / 3

_SIGNS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Windows:
    """Labelled EEG.

    Attributes
    ----------
    volts, covariances
        ``(n_windows, n_samples, n_channels)``, preprocessed, and each one's in the middle band.
    is_clean
        Whether a window is free of artifacts in the other bands too.
    trial
        Each window's trial. Every trial has a window.
    """

    volts: NDArray[np.float32]
    covariances: NDArray[np.float32]
    is_clean: Mask
    trial: Indexes
    designs: Mapping[Target, Design]

    @cached_property
    def averaging(self) -> Floats:
        """The matrix that averages each trial's windows, ``(n_trials, n_windows)``."""
        members = self.trial == np.unique(self.trial)[:, np.newaxis]
        return members / members.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class View:
    """What one method makes of all the windows, once it is fitted to some of them.

    Attributes
    ----------
    training
        The windows that it is fitted to.
    filters
        From channels to series, ``(n_channels, n_series)``.
    transform, vectors
        What turns a window's measures into a vector, and the vector of every window.
    kernel
        How alike each window is to each training window, ``(n_windows, n_training)``.
    """

    training: Mask
    filters: Floats
    transform: KeptFeatures | TangentSpace
    vectors: Floats
    kernel: Floats

    def fit(self, signs: NDArray[np.int8], cost: float) -> tuple[Floats, Floats]:
        """Return the weights and intercepts for ``(..., n_training)`` signs."""
        kernel = self.kernel[self.training]
        if isinstance(self.transform, TangentSpace):
            ridge = Ridge(kernel, signs)
            return ridge.weights, ridge.intercepts
        machines = signs.reshape(-1, len(kernel))
        batches = np.array_split(machines, signs.size // _SIGNS_AT_ONCE + 1)
        fits = [fit_svms(kernel, batch, cost) for batch in batches]
        weights = np.vstack([own for own, _ in fits])
        intercepts = np.hstack([own for _, own in fits])
        return weights.reshape(signs.shape), intercepts.reshape(signs.shape[:-1])

    def classifier(self, signs: NDArray[np.int8], cost: float) -> SvmClassifier | TangentClassifier:
        """Return what decides new windows."""
        weights, intercepts = self.fit(signs, cost)
        vectors = self.vectors[self.training]
        if isinstance(self.transform, TangentSpace):
            return TangentClassifier(self.transform, weights @ vectors, intercepts)
        used = weights.any(axis=0)
        return SvmClassifier(
            selection=self.transform,
            support=vectors[used],
            weights=weights[:, used],
            intercepts=intercepts,
        )


class SourceSeries:
    """The regions of one inverse method, for any set of trials."""

    def __init__(self, finder: RegionFinder, volts: NDArray[np.float32]) -> None:
        self._finder = finder
        self._volts = volts
        self._filters: dict[bytes, Floats] = {}

    @cached_property
    def _whole(self) -> Moments:
        return self._finder.moments(self._volts)

    @cached_property
    def regions(self) -> Regions:
        """The regions that all the windows together give."""
        return self._finder.find(self._whole)

    def filters(self, training: Mask) -> Floats:
        """Return the filters of these windows' regions."""
        key = training.tobytes()
        if key not in self._filters:
            left_out = self._finder.moments(self._volts[~training])
            self._filters[key] = self._finder.find(self._whole - left_out).filters
        return self._filters[key]


@dataclass(eq=False)
class Representation(ABC):
    """One method. It works on the regions' series or, if ``sources`` is None, the electrodes'."""

    windows: Windows
    sources: SourceSeries | None
    settings: EmotionTraining

    @property
    def is_trusted(self) -> bool:
        """Whether the windows that it uses are free of artifacts."""
        return True

    @property
    def usable(self) -> Mask:
        """The windows that it uses."""
        return np.ones(len(self.windows.trial), bool)

    @abstractmethod
    def views(self, trainings: Sequence[Mask]) -> Iterator[View]:
        """Yield the view that each set of training windows gives."""


class PaperFeatures(Representation):
    """The 45 features of each series, ranked by relevance, under an RBF kernel."""

    @property
    def is_trusted(self) -> bool:
        return bool(np.mean(~self.windows.is_clean) <= MOST_SPOILT)

    @property
    def usable(self) -> Mask:
        if self.is_trusted:
            return self.windows.is_clean
        return super().usable  # too few are clean to train on those alone

    def views(self, trainings: Sequence[Mask]) -> Iterator[View]:
        for training, (filters, own) in zip(trainings, self._features(trainings), strict=True):
            features = own.reshape(len(own), -1).astype(float)
            selection = KeptFeatures.fit(features[training], self.settings.keep)
            vectors = selection(features)
            yield View(
                training=training,
                filters=filters,
                transform=selection,
                vectors=vectors,
                kernel=rbf_kernel(vectors, vectors[training]),
            )

    def _features(self, trainings: Sequence[Mask]) -> list[tuple[Floats, NDArray[np.float32]]]:
        """Return each training set's filters, and every window's features behind them."""
        if self.sources is None:
            unchanged = np.eye(self.windows.volts.shape[2])
            return [(unchanged, self._electrode_features)] * len(trainings)
        # The filters of all the folds go through at once, so each window is transformed only once.
        filters = [self.sources.filters(training) for training in trainings]
        features = self._features_behind(np.hstack(filters))
        edges = np.cumsum([own.shape[1] for own in filters[:-1]])
        return list(zip(filters, np.split(features, edges, axis=1), strict=True))

    @cached_property
    def _electrode_features(self) -> NDArray[np.float32]:
        return self._features_behind(None)

    def _features_behind(self, filters: Floats | None) -> NDArray[np.float32]:
        features = []
        for window in self.windows.volts:
            own = window_features(window, filters, self.settings.bands_hz)
            features.append(own.astype(np.float32))
        return np.array(features)


class Covariances(Representation):
    """The series' covariance in tangent space, under a linear kernel."""

    def views(self, trainings: Sequence[Mask]) -> Iterator[View]:
        for training in trainings:
            filters = self.sources.filters(training) if self.sources else self._axes(training)
            covariances = np.array(
                [filters.T @ each @ filters for each in self.windows.covariances]
            )
            space = TangentSpace.fit(covariances[training])
            vectors = space(covariances)
            yield View(
                training=training,
                filters=filters,
                transform=space,
                vectors=vectors,
                kernel=vectors @ vectors[training].T,
            )

    def _axes(self, training: Mask) -> Floats:
        """Return filters that keep every electrode or, of a dense cap, its strongest axes."""
        mean = self.windows.covariances.mean(axis=0, where=training[:, None, None], dtype=float)
        if len(mean) <= MOST_SERIES:
            return np.eye(len(mean))
        return np.linalg.eigh(mean)[1][:, -MOST_SERIES:]
