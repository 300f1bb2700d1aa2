"""How long work says how far it is."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], None]
"""Takes what is being done, and the fraction of it that is done."""


def no_progress(doing: str, done: float) -> None:
    """Report to nobody."""
