"""A feature, a ratio of two, or a weighted mix of those."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from rtsource.core.signal import Floats

Features: TypeAlias = Mapping[str, float]
Columns: TypeAlias = Mapping[str, Floats]


class Formula:
    """Evaluates a ``feature`` key. The result is NaN where a ratio's divisor is 0.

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
        self._ratios = [[name.strip() for name in term.split("/")] for term in weights]
        self._terms = [(w, 0.0, r) for w, r in zip(self._weights, self._ratios, strict=True)]
        self.inputs = tuple(dict.fromkeys(name for ratio in self._ratios for name in ratio))
        self.label = formula if isinstance(formula, str) else _label(weights)

    def __call__(self, features: Features) -> float:
        total = 0.0
        for gain, centre, ratio in self._terms:
            total += gain * (_term(features, ratio) - centre)
        return total

    def series(self, columns: Columns) -> Floats:
        """Evaluate many rows at once."""
        terms = [gain * (_terms(columns, ratio) - centre) for gain, centre, ratio in self._terms]
        return np.asarray(np.sum(terms, axis=0))

    def standardize(self, baseline: Columns) -> None:
        """From now on, z-score each term against a baseline before it is weighted."""
        self._terms = []
        for weight, ratio in zip(self._weights, self._ratios, strict=True):
            values = _terms(baseline, ratio)
            values = values[np.isfinite(values)]
            if len(values) and values.std():
                self._terms.append((weight / float(values.std()), float(values.mean()), ratio))
            else:  # a term that never moved has no scale, and drops out
                self._terms.append((0.0, 0.0, ratio))


def _term(features: Features, ratio: Sequence[str]) -> float:
    if len(ratio) == 1:
        return features[ratio[0]]
    divisor = features[ratio[1]]
    return features[ratio[0]] / divisor if divisor else math.nan


def _terms(columns: Columns, ratio: Sequence[str]) -> Floats:
    if len(ratio) == 1:
        return columns[ratio[0]]
    divisors = columns[ratio[1]]
    return columns[ratio[0]] / np.where(divisors == 0, np.nan, divisors)


def _label(weights: Mapping[str, float]) -> str:
    terms = (f"{'−' if weight < 0 else '+'} {abs(weight):g} {t}" for t, weight in weights.items())
    return " ".join(terms).removeprefix("+ ")
