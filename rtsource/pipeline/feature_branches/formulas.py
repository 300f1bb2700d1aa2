"""The features that are formulas over others."""

import math
from collections.abc import Collection, Mapping, Sequence
from graphlib import TopologicalSorter

from rtsource.config.schema import Config
from rtsource.core.signal import Floats
from rtsource.features.expression import Expression
from rtsource.features.kinds.formula import FormulaKind
from rtsource.pipeline.layout import Feature

BRANCH = "formulas"


def ordered_formulas(config: Config) -> dict[str, Expression]:
    """Return each formula after those that it reads."""
    found = {}
    for name, kind in config.features.items():
        if isinstance(kind, FormulaKind):
            found[name] = Expression(kind.formula)
    order = TopologicalSorter({name: formula.inputs for name, formula in found.items()})
    return {name: found[name] for name in order.static_order() if name in found}


def formula_feature(
    name: str, inputs: Collection[str], known: Sequence[Feature], branch: str = BRANCH
) -> Feature:
    """Describe a formula: it is as late as its latest input, and bears all their caveats."""
    read = [feature for feature in known if feature.name in inputs]
    caveat = " ".join(dict.fromkeys(feature.caveat for feature in read if feature.caveat))
    delay_s = max((feature.delay_s for feature in read), default=0.0)
    return Feature(name=name, unit="", delay_s=delay_s, branch=branch, caveat=caveat)


class Formulas:
    """Writes formulas into a row of features, from the others in it."""

    def __init__(self, formulas: Mapping[str, Expression], names: Sequence[str]) -> None:
        self._steps = [(name, names.index(name), formula) for name, formula in formulas.items()]
        read = dict.fromkeys(name for formula in formulas.values() for name in formula.inputs)
        self._columns = [(name, names.index(name)) for name in read if name in names]
        self._unfitted = {name: math.nan for name in read if name not in names}

    def __bool__(self) -> bool:
        return bool(self._steps)

    def fill(self, row: Floats, personal: Mapping[str, float]) -> None:
        """Evaluate them in order, in place."""
        values = {**self._unfitted, **personal}
        for name, column in self._columns:
            values[name] = row.item(column)
        for name, column, formula in self._steps:
            values[name] = formula(values)
            row[column] = values[name]
