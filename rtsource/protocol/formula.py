"""A formula over features, or a weighted mix of several."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from rtsource.core.errors import list_some, suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.signal import Floats
from rtsource.features.expression import Expression, mean_and_sd

Features: TypeAlias = Mapping[str, float]
Columns: TypeAlias = Mapping[str, Floats]


class _Term(NamedTuple):
    """One part of a mix, which adds ``gain * (expression - centre)``."""

    expression: Expression
    gain: float
    centre: float = 0.0
    z_scalings: Mapping[str, tuple[float, float]] = {}


class Formula:
    """Evaluates a ``feature`` key. The result is NaN where its arithmetic fails.

    Attributes
    ----------
    inputs
        The features that it reads.
    label
        The formula as a person would write it.
    has_z
        Whether it calls ``z``, and so needs a baseline.
    """

    def __init__(self, formula: str | Mapping[str, float]) -> None:
        weights = {formula: 1.0} if isinstance(formula, str) else formula
        self._weights = list(weights.values())
        self._terms = [_Term(Expression(text), gain=weight) for text, weight in weights.items()]
        expressions = [term.expression for term in self._terms]
        self.inputs = tuple(dict.fromkeys(name for each in expressions for name in each.inputs))
        self.label = formula if isinstance(formula, str) else _label(weights)
        self.has_z = any(each.has_z for each in expressions)

    def __call__(self, features: Features) -> float:
        total = 0.0
        for expression, gain, centre, z_scalings in self._terms:
            values = {**features, **z_scalings} if z_scalings else features
            total += gain * (expression(values) - centre)
        return total

    def series(self, columns: Columns) -> Floats:
        """Evaluate many rows at once."""
        terms = [
            gain * (expression.series({**columns, **z_scalings}) - centre)
            for expression, gain, centre, z_scalings in self._terms
        ]
        return np.asarray(np.sum(terms, axis=0))

    def take_baseline(self, baseline: Columns, *, standardize: bool = False) -> None:
        """From now on, count each ``z`` from this baseline.

        With ``standardize``, each whole term is z-scored against it too, before it is weighted.
        """
        for number, weight in enumerate(self._weights):
            expression = self._terms[number].expression
            z_scalings = expression.z_scalings(baseline)
            centre = 0.0
            gain = weight
            if standardize:
                centre, sd = mean_and_sd(expression.series({**baseline, **z_scalings}))
                gain = weight / sd
            self._terms[number] = _Term(expression, gain, centre, z_scalings)


def unclear_terms(formula: str | Mapping[str, float]) -> list[str]:
    """Return the terms for which ``standardize`` could be taken to z-score each feature."""
    terms = [formula] if isinstance(formula, str) else list(formula)
    return [term for term in terms if not Expression(term).is_one_quantity]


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
