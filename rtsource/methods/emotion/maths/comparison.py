"""Cross-validating several methods on the same folds, and choosing among them within each fold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.decoder import Readout, fit_slope
from rtsource.methods.emotion.maths.design import Indexes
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
    """What cross-validation found for one method.

    Attributes
    ----------
    decisions
        Held out, ``(n_labellings, n_machines, n_windows)``. The first labelling is the true one,
        and the others are shuffled.
    merits
        How well it does within each fold's training windows, and last within all the windows,
        ``(n_folds + 1, n_labellings)``.
    usable
        The windows that it has used.
    """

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
            winners = self._winners(tried, methods)
            decisions = self._winners_decisions(tried, winners[:-1])
            scores = {AUTO: self._score(decisions, self._labelled)} | scores
            chosen = list(tried)[winners[-1, 0]]
        return Comparison(
            scores=scores, chosen=chosen, readout=tried[chosen].readout, n_folds=len(self._tests)
        )

    def _winners(
        self, tried: Mapping[str, _Tried], methods: Mapping[str, Representation]
    ) -> Indexes:
        """Return the number of the method with most merit, ``(n_folds + 1, n_labellings)``."""
        correlations = np.clip([one.merits for one in tried.values()], -0.99, 0.99)
        merits = np.arctanh(correlations)  # its standard error is then about 1 / sqrt(n_trials)
        n_trials = (self._labels[0] != UNLABELLED).sum()
        merits[0] += _HEAD_START / np.sqrt(n_trials)
        for number, representation in enumerate(methods.values()):
            if not representation.is_trusted:
                merits[number] = -np.inf
        return merits.argmax(axis=0)

    def _winners_decisions(self, tried: Mapping[str, _Tried], winners: Indexes) -> Floats:
        """Return the decisions that come from using, in each fold, the method that won there.

        Each shuffled labelling has its own winners, so the null includes the luck of choosing.
        """
        by_method = np.array([one.decisions for one in tried.values()])
        decisions = by_method[0].copy()
        labellings = np.arange(len(self._labels))
        for test, winner in zip(self._tests, winners, strict=True):
            decisions[..., test] = by_method[winner, labellings][..., test]
        return decisions

    def _try(self, representation: Representation) -> _Tried:
        """Cross-validate one method, and then fit it to all the windows."""
        target = self._target
        cost = self._settings.cost
        labelled = self._labelled & representation.usable
        if not all((labelled & ~test).any() for test in self._tests):
            labelled = self._labelled  # or some fold would have nothing to train on
        trainings = [labelled & ~test for test in self._tests]
        decisions = np.zeros(self._signs.shape)
        merits = []
        for view in representation.views([*trainings, labelled]):
            training = view.training
            test = labelled & ~view.training
            signs = self._signs[..., training]
            inner_folds = (fold[training] for fold in self._tests)
            merits.append(Ridge(view.kernel[training], signs).merit(inner_folds))
            if test.any():
                weights, intercepts = view.fit(signs, cost)
                decisions[..., test] = weights @ view.kernel[test].T + intercepts[..., np.newaxis]

        # The last view is that of all the windows.
        truth = self._labels[0, self._windows.trial][labelled]
        readout = Readout(
            target=target,
            filters=view.filters,
            classifier=view.classifier(signs[0], cost),
            slope=fit_slope(target.by_class(decisions[0].T)[labelled], truth),
        )
        return _Tried(
            decisions=decisions, merits=np.array(merits), usable=labelled, readout=readout
        )

    def _score(self, decisions: Floats, usable: Mask) -> Scores:
        """Score each trial that has a usable window, by the mean of its windows' decisions."""
        averaging = self._windows.averaging
        scored = averaging @ usable > 0
        by_class = self._target.by_class(decisions.swapaxes(1, 2))
        predicted = (averaging[scored] @ by_class).argmax(axis=2)
        return Scores.of(self._labels[:, scored], predicted)
