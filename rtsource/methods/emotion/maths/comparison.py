"""Cross-validating several methods on the same folds, and fitting a decoder to all the trials.

Regions, features, their ranking and the kernel depend on a fold's training trials and on no label.
Each is therefore computed once for a fold, and serves every column and every permutation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.decoder import Decoder, fit_slope
from rtsource.methods.emotion.maths.features import window_features
from rtsource.methods.emotion.maths.regions import RegionFinder, Regions
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.maths.svm import fit_svms, rbf_kernel
from rtsource.methods.emotion.maths.targets import UNLABELLED, Labels, Target
from rtsource.methods.emotion.maths.validation import Indexes, Scores, make_folds, permute

_SIGNS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Windows:
    """Labelled EEG.

    Attributes
    ----------
    volts
        ``(n_windows, n_samples, n_channels)``, preprocessed.
    trial
        Each window's trial. Every trial has a window.
    groups, people, labels
        For each trial. Of several people, whole people are held out.
    """

    volts: NDArray[np.float32]
    trial: Indexes
    groups: Indexes
    people: Indexes
    labels: Mapping[Target, Labels]

    @cached_property
    def averaging(self) -> Floats:
        """The matrix that averages each trial's windows, ``(n_trials, n_windows)``."""
        members = self.trial == np.arange(len(self.groups))[:, np.newaxis]
        return members / members.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class MethodResult:
    """One method's held-out scores by column, and its regions and decoder from all the trials."""

    scores: Mapping[str, Scores]
    regions: Regions | None
    decoder: Decoder


class CrossValidation:
    """The folds and the permutations that all methods share."""

    def __init__(
        self, windows: Windows, settings: EmotionTraining, rng: np.random.Generator
    ) -> None:
        self._windows, self._settings = windows, settings
        units = windows.people if np.ptp(windows.people) else windows.groups
        folds = make_folds(units, len(windows.trial), rng)[windows.trial]
        self.held_out = [folds == fold for fold in range(folds.max() + 1)]
        self._labels = {
            target: permute(labels, windows.groups, settings.permutations, rng)
            for target, labels in windows.labels.items()
        }
        self._signs = {t: t.signs(rows[:, windows.trial]) for t, rows in self._labels.items()}

    def run(self, finder: RegionFinder | None) -> MethodResult:
        """Validate the regions of a finder, or with None the electrodes."""
        regions, filters = self._filters(finder)
        features, columns = self._features(filters)
        decisions = {target: np.empty(signs.shape) for target, signs in self._signs.items()}
        for test, own in zip(self.held_out, columns, strict=False):
            self._predict(features[:, own].reshape(len(test), -1).astype(float), test, decisions)
        scores, slopes = {}, []
        for target, labels in self._labels.items():
            by_class = target.by_class(decisions[target].swapaxes(1, 2))
            answers = (self._windows.averaging @ by_class).argmax(axis=2)
            scores[target.name] = Scores.of(labels, answers)
            truth = labels[0, self._windows.trial]
            slopes.append(fit_slope(by_class[0, truth != UNLABELLED], truth[truth != UNLABELLED]))
        whole = features[:, columns[-1]].reshape(len(features), -1).astype(float)
        return MethodResult(scores, regions, self._decoder(whole, filters[-1], np.array(slopes)))

    def _filters(self, finder: RegionFinder | None) -> tuple[Regions | None, list[Floats]]:
        """Return the filters of each fold, and last those of all the trials."""
        volts = self._windows.volts
        if finder is None:
            return None, [np.eye(volts.shape[2])] * (len(self.held_out) + 1)
        parts = [finder.moments(volts[test]) for test in self.held_out]
        whole = sum(parts[1:], parts[0])
        regions = finder.find(whole)
        return regions, [*(finder.find(whole - part).filters for part in parts), regions.filters]

    def _features(self, filters: list[Floats]) -> tuple[NDArray[np.float32], list[Indexes]]:
        """Return ``(n_windows, n_filters, 45)`` for the distinct filters, and each fold's own."""
        every = np.hstack(filters)
        _, distinct, numbers = np.unique(
            every.round(7), return_index=True, return_inverse=True, axis=1
        )
        bands_hz, chosen = self._settings.bands_hz, every[:, distinct]
        features = [window_features(w, chosen, bands_hz).astype("f4") for w in self._windows.volts]
        edges = np.cumsum([own.shape[1] for own in filters[:-1]])
        return np.array(features), np.split(numbers.ravel(), edges)

    def _predict(
        self, features: Floats, test: NDArray[np.bool_], decisions: Mapping[Target, Floats]
    ) -> None:
        """Fill in one fold's decisions, for the true labels and for every permutation."""
        selected = KeptFeatures.fit(features[~test], self._settings.keep)(features)
        kernel = rbf_kernel(selected, selected[~test])
        within, across = kernel[~test], kernel[test].T
        for target, every in self._signs.items():
            signs = every[..., ~test].reshape(-1, len(within))
            batches = np.array_split(signs, signs.size // _SIGNS_AT_ONCE + 1)
            fits = (fit_svms(within, batch, self._settings.cost) for batch in batches)
            found = np.vstack([weights @ across + bias[:, np.newaxis] for weights, bias in fits])
            decisions[target][..., test] = found.reshape(*every.shape[:2], -1)

    def _decoder(self, features: Floats, filters: Floats, slopes: Floats) -> Decoder:
        selection = KeptFeatures.fit(features, self._settings.keep)
        support = selection(features)
        signs = np.vstack([every[0] for every in self._signs.values()])
        weights, intercepts = fit_svms(rbf_kernel(support, support), signs, self._settings.cost)
        used = weights.any(axis=0)
        return Decoder(
            targets=tuple(self._signs),
            n_samples=self._windows.volts.shape[1],
            bands_hz=self._settings.bands_hz,
            filters=filters,
            selection=selection,
            support=support[used],
            weights=weights[:, used],
            intercepts=intercepts,
            slopes=slopes,
        )
