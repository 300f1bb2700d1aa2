"""The kinds that a table ``[features.NAME]`` can be, and how a table chooses among them."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, SerializeAsAny, ValidationError

from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake, TableError
from rtsource.core.settings import describe_mistakes
from rtsource.features.kinds.above_background import AboveBackgroundKind
from rtsource.features.kinds.amplitude import AmplitudeKind
from rtsource.features.kinds.coherence import CoherenceKind, ImaginaryCoherenceKind
from rtsource.features.kinds.formula import FormulaKind
from rtsource.features.kinds.kind import FeatureKind
from rtsource.features.kinds.peak_frequency import PeakFrequencyKind
from rtsource.features.kinds.python import PythonKind
from rtsource.features.kinds.z_score import ZKind, ZShareKind

MEASURES: list[type[FeatureKind]] = [
    AmplitudeKind,
    PeakFrequencyKind,
    CoherenceKind,
    ImaginaryCoherenceKind,
    AboveBackgroundKind,
    ZKind,
    ZShareKind,
]
"""The kinds that the key ``measure`` names. The default of each one's ``measure`` is its name."""

KINDS_BY_KEY: dict[str, type[FeatureKind]] = {
    "formula": FormulaKind,
    "python": PythonKind,
}
"""The kinds that a table chooses by having a key of their own."""


def measures() -> dict[str, type[FeatureKind]]:
    """Return the kinds that the key ``measure`` names, by those names."""
    return {kind.model_fields["measure"].default: kind for kind in MEASURES}


def _as_kind(table: Any) -> FeatureKind:
    if isinstance(table, FeatureKind):
        return table
    if not isinstance(table, Mapping):
        raise ValueError(f'give a table, as in {{ formula = "theta / alpha" }}, not {table!r}.')
    # An empty value counts as none. Earlier versions stored the keys of every kind in that way.
    given = {key: value for key, value in table.items() if value not in (None, {})}
    kind = _kind_of(given)
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise TableError(describe_mistakes(kind, error)) from None


def _kind_of(table: Mapping[str, Any]) -> type[FeatureKind]:
    choosing_keys = ["measure", *KINDS_BY_KEY]
    present = [key for key in choosing_keys if key in table]
    if len(present) != 1:
        text = f"a feature needs exactly one of the keys {', '.join(choosing_keys)}."
        mistakes = [Mistake("", text)]
        for key in table:
            cure = suggest(str(key), choosing_keys)
            if cure and key not in choosing_keys:
                mistakes.append(Mistake(key, f"unknown key.{cure}"))
        raise TableError(mistakes)
    if present != ["measure"]:
        return KINDS_BY_KEY[present[0]]
    known = measures()
    name = str(table["measure"])
    if name not in known:
        cure = suggest(name, known) or f" The measures are {', '.join(known)}."
        raise TableError([Mistake("measure", f"there is no measure {name!r}.{cure}")])
    return known[name]


AnyKind: TypeAlias = Annotated[SerializeAsAny[FeatureKind], BeforeValidator(_as_kind)]
"""A table ``[features.NAME]``, which becomes the kind that its keys choose."""
