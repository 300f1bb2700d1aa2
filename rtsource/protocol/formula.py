"""A feature, a ratio of two, or a weighted mix of those."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import TypeAlias

Features: TypeAlias = Mapping[str, float]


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

    def standardize(self, baseline: Sequence[Features]) -> None:
        """From now on, z-score each term against these rows before it is weighted."""
        self._terms = []
        for weight, ratio in zip(self._weights, self._ratios, strict=True):
            values = [x for row in baseline if math.isfinite(x := _term(row, ratio))] or [0.0]
            # A term that never moved has no scale, and drops out.
            gain = weight / (statistics.pstdev(values) or math.inf)
            self._terms.append((gain, statistics.fmean(values), ratio))


def _term(features: Features, ratio: Sequence[str]) -> float:
    if len(ratio) == 1:
        return features[ratio[0]]
    divisor = features[ratio[1]]
    return features[ratio[0]] / divisor if divisor else math.nan


def _label(weights: Mapping[str, float]) -> str:
    terms = (f"{'−' if weight < 0 else '+'} {abs(weight):g} {t}" for t, weight in weights.items())
    return " ".join(terms).removeprefix("+ ")
