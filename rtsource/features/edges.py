"""Bands whose edges are formulas over personal peaks, such as ``["iaf", "iaf + 2"]``.

A peak is known only once it has been fitted, but it lies within the band in which it is sought. So
a band is checked, and its artifacts are judged, over all that its peaks may come to. Here ``peaks``
gives the band in which each one is sought.
"""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product

from rtsource.core.errors import suggest
from rtsource.features.expression import Z_NEEDS_A_PROTOCOL, Expression
from rtsource.features.settings import BandHz, Edges, FittedValues

_MOST_PEAKS_IN_A_BAND = 3


def edge_inputs(band_hz: Edges | None) -> tuple[str, ...]:
    """Return the names that a band's edges read."""
    names: list[str] = []
    for edge in band_hz or ():
        if isinstance(edge, str):
            expression = Expression(edge)
            if expression.has_z:
                raise ValueError(Z_NEEDS_A_PROTOCOL)
            names += expression.inputs
    return tuple(dict.fromkeys(names))


def resolve_hz(band_hz: Edges, values: FittedValues) -> BandHz:
    """Return a band's edges for these values."""
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}

    def in_hz(edge: float | str) -> float:
        return Expression(edge)(numbers) if isinstance(edge, str) else edge

    low, high = band_hz
    return in_hz(low), in_hz(high)


def extreme_values(band_hz: Edges | None, peaks: Mapping[str, Edges]) -> list[dict[str, float]]:
    """Return each combination of the lowest and highest values that a band's peaks may take."""
    names = edge_inputs(band_hz)
    ranges = [widest_hz(peaks[name], peaks) for name in names]
    return [dict(zip(names, values, strict=True)) for values in product(*ranges)]


def widest_hz(band_hz: Edges, peaks: Mapping[str, Edges]) -> BandHz:
    """Return the lowest and the highest frequency that a band may reach."""
    bands = [resolve_hz(band_hz, values) for values in extreme_values(band_hz, peaks)]
    return min(low for low, _ in bands), max(high for _, high in bands)


def band_in_words(band_hz: Edges) -> str:
    """Return a band as a report prints it."""
    low, high = (edge if isinstance(edge, str) else f"{edge:g}" for edge in band_hz)
    if any(isinstance(edge, str) for edge in band_hz):
        return f"{low} to {high} Hz"  # a dash would read as a minus
    return f"{low}–{high} Hz"


def edge_mistake(band_hz: Edges, peaks: Mapping[str, Edges], lowest_hz: float) -> str:
    """Return what is wrong with a band for some value of its peaks, or an empty text."""
    try:
        names = edge_inputs(band_hz)
    except ValueError as error:
        return str(error)
    for name in names:
        if name not in peaks:
            cure = suggest(name, peaks) or " Fit it in [personal]."
            return f"there is no personal peak {name!r}.{cure}"
    if len(names) > _MOST_PEAKS_IN_A_BAND:
        return f"it reads {len(names)} values; the limit is {_MOST_PEAKS_IN_A_BAND}."
    with suppress(ValueError):  # a peak's own band is no formula, which its own mistake says
        if any(edge_inputs(peaks[name]) for name in names):
            return "a peak that sets a band must itself be sought between two numbers."
        for values in extreme_values(band_hz, peaks):
            low, high = resolve_hz(band_hz, values)
            if not lowest_hz <= low < high:
                case = "".join(f" with {name} at {value:g}" for name, value in values.items())
                return f"{low:g} to {high:g} Hz{case} is no rising band from {lowest_hz:g} Hz up."
    return ""
