"""Cross-validating several methods on the same folds, and choosing among them within each fold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.decoder import Readout, fit_slope
from rtsource.methods.emotion.maths.representations import Mask, Representation, Windows
from rtsource.methods.emotion.maths.ridge import Ridge
from rtsource.methods.emotion.maths.settings import AUTO, EmotionTraining
from rtsource.methods.emotion.maths.targets import UNLABELLED, Target
from rtsource.methods.emotion.maths.validation import Scores

_HEAD_START = 2.0  # in standard errors: a few dozen trials rank methods noisily


class Comparison(NamedTuple):
    """One column's held-out scores by method, and the method and readout to keep."""

    scores: Mapping[str, Scores]
    chosen: str
    readout: Readout
    n_folds: int


class _Tried(NamedTuple):
    """Of one method. ``merits`` has a row for each fold, and last one for all the windows."""

    decisions: Floats
    merits: Floats
    usable: Mask
    readout: Readout


class CrossValidation:
    """One column's folds and permutations, which all methods share."""

    def __init__(
        self, windows: Windows, target: Target, settings: EmotionTraining, rng: np.random.Generator
    ) -> None:
        self._windows = windows
        self._target = target
        self._settings = settings
        design = windows.designs[target]
        folds = design.folds(settings.folds)
        self._labels = design.permuted(folds, settings.permutations, rng)
        self._signs = target.signs(self._labels[:, windows.trial])
        self._labelled = design.labels[windows.trial] != UNLABELLED
        folds = folds[windows.trial]
        self._tests = [self._labelled & (folds == f) for f in np.unique(folds[self._labelled])]

    def compare(self, methods: Mapping[str, Representation]) -> Comparison:
        """Validate each method, and the choice among them. The first is the one to beat."""
        tried = {name: self._try(representation) for name, representation in methods.items()}
        scores = {name: self._score(one.decisions, one.usable) for name, one in tried.items()}
        chosen: str = self._settings.method
        if chosen == AUTO:
            merits = np.arctanh(np.clip([one.merits for one in tried.values()], -0.99, 0.99))
            merits[0] += _HEAD_START / np.sqrt((self._labels[0] != UNLABELLED).sum())
            merits[[not each.is_trusted for each in methods.values()]] = -np.inf
            *by_fold, overall = merits.argmax(axis=0)
            every = np.array([one.decisions for one in tried.values()])
            decisions = every[0].copy()
            shuffles = np.arange(len(self._labels))
            for test, best in zip(self._tests, by_fold, strict=True):
                decisions[..., test] = every[best, shuffles][..., test]
            scores = {AUTO: self._score(decisions, self._labelled)} | scores
            chosen = list(tried)[overall[0]]
        return Comparison(scores, chosen, tried[chosen].readout, len(self._tests))

    def _try(self, representation: Representation) -> _Tried:
        target = self._target
        cost = self._settings.cost
        labelled = self._labelled & representation.usable
        if not all((labelled & ~test).any() for test in self._tests):
            labelled = self._labelled
        decisions = np.zeros(self._signs.shape)
        merits = []
        for view in representation.views([*(labelled & ~test for test in self._tests), labelled]):
            training = view.training
            test = labelled & ~view.training
            signs = self._signs[..., training]
            inner_folds = (fold[training] for fold in self._tests)
            merits.append(Ridge(view.kernel[training], signs).merit(inner_folds))
            if test.any():
                weights, intercepts = view.fit(signs, cost)
                decisions[..., test] = weights @ view.kernel[test].T + intercepts[..., np.newaxis]
        truth = self._labels[0, self._windows.trial][labelled]
        slope = fit_slope(target.by_class(decisions[0].T)[labelled], truth)
        readout = Readout(target, view.filters, view.classifier(signs[0], cost), slope)
        return _Tried(decisions, np.array(merits), labelled, readout)

    def _score(self, decisions: Floats, usable: Mask) -> Scores:
        scored = self._windows.averaging @ usable > 0
        by_class = self._target.by_class(decisions.swapaxes(1, 2))
        return Scores.of(
            self._labels[:, scored], (self._windows.averaging[scored] @ by_class).argmax(axis=2)
        )
