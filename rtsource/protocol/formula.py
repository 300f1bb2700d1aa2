"""A formula over features, or a weighted mix of several."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from rtsource.core.errors import list_some, suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.signal import Floats
from rtsource.features.expression import Expression

Features: TypeAlias = Mapping[str, float]
Columns: TypeAlias = Mapping[str, Floats]


class Formula:
    """Evaluates a ``feature`` key. The result is NaN where its arithmetic fails.

    Attributes
    ----------
    inputs
        The features that it reads.
    label
        The formula as a person would write it.
    """

    def __init__(self, formula: str | Mapping[str, float]) -> None:
        weights = {formula: 1.0} if isinstance(formula, str) else formula
        self._weights = list(weights.values())
        self._expressions = list(map(Expression, weights))
        self._terms = [(w, 0.0, r) for w, r in zip(self._weights, self._expressions, strict=True)]
        self.inputs = tuple(
            dict.fromkeys(name for term in self._expressions for name in term.inputs)
        )
        self.label = formula if isinstance(formula, str) else _label(weights)

    def __call__(self, features: Features) -> float:
        total = 0.0
        for gain, centre, term in self._terms:
            total += gain * (term(features) - centre)
        return total

    def series(self, columns: Columns) -> Floats:
        """Evaluate many rows at once."""
        terms = [gain * (term.series(columns) - centre) for gain, centre, term in self._terms]
        return np.asarray(np.sum(terms, axis=0))

    def standardize(self, baseline: Columns) -> None:
        """From now on, z-score each term against a baseline before it is weighted."""
        self._terms = []
        for weight, term in zip(self._weights, self._expressions, strict=True):
            values = term.series(baseline)
            values = values[np.isfinite(values)]
            if len(values) and values.std():
                self._terms.append((weight / float(values.std()), float(values.mean()), term))
            else:  # a term that never moved has no scale, and drops out
                self._terms.append((0.0, 0.0, term))


def unknown_features(key: str, wanted: Iterable[str], known: Collection[str]) -> list[Mistake]:
    """Return a mistake of this key for each wanted feature that is not known."""
    mistakes = []
    for name in wanted:
        if name not in known:
            cure = suggest(name, known) or f" The features are {list_some(known, 20)}."
            mistakes.append(Mistake(key, f"there is no feature {name!r}.{cure}"))
    return mistakes


def _label(weights: Mapping[str, float]) -> str:
    terms = (f"{'−' if weight < 0 else '+'} {abs(weight):g} {t}" for t, weight in weights.items())
    return " ".join(terms).removeprefix("+ ")
