"""How every report writes a p-value."""

import math

from rtsource.report.page import format_value

_LEVEL = 0.05


def p_text(p: float) -> str:
    """Return a p-value, with enough digits to show on which side of 0.05 it lies."""
    if not math.isfinite(p):
        return format_value(None)
    if p < 0.001:
        return "< 0.001"
    if abs(p - _LEVEL) < 0.001:
        # Rounding to the nearest could carry it across the level.
        return f"{math.floor(round(p * 1e4, 6)) / 1e4:.4f}"
    if p < 0.1:
        return f"{p:.3f}"
    return f"{p:.2f}"


def p_clause(p: float) -> str:
    """Return "p = 0.030" or "p < 0.001"."""
    text = p_text(p)
    if text.startswith("<"):
        return f"p {text}"
    return f"p = {text}"
