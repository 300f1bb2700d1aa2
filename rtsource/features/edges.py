"""Bands whose edges are formulas over personal values."""

from collections.abc import Mapping
from itertools import product

from rtsource.features.expression import Expression
from rtsource.features.settings import Edges, PersonalSettings, PersonalValue


def edge_inputs(band_hz: Edges | None) -> tuple[str, ...]:
    """Return the names that a band's edges read."""
    formulas = (Expression(edge) for edge in band_hz or () if isinstance(edge, str))
    return tuple(dict.fromkeys(name for formula in formulas for name in formula.inputs))


def resolve_hz(band_hz: Edges, values: Mapping[str, PersonalValue]) -> tuple[float, float]:
    """Return a band's edges for these values."""
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    low, high = (Expression(edge)(numbers) if isinstance(edge, str) else edge for edge in band_hz)
    return low, high


def extreme_values(
    band_hz: Edges | None, personal: Mapping[str, PersonalSettings]
) -> list[dict[str, float]]:
    """Return each combination of the lowest and highest values that a band's inputs may take."""
    names = edge_inputs(band_hz)
    ends = product(*(widest_hz(personal[name].band_hz, personal) for name in names))
    return [dict(zip(names, values, strict=True)) for values in ends]


def widest_hz(band_hz: Edges, personal: Mapping[str, PersonalSettings]) -> tuple[float, float]:
    """Return the lowest and the highest frequency that a band may reach."""
    bands = [resolve_hz(band_hz, values) for values in extreme_values(band_hz, personal)]
    return min(low for low, _ in bands), max(high for _, high in bands)
