"""The level of a feature at rest, from which re-centred feedback counts."""

import math
from collections.abc import Iterable

from rtsource.protocol.distribution import HISTORY_STEP_S

REMEMBERED_S = 30.0
"""The time constant with which earlier rest is forgotten, in seconds of rest."""

_MOST_COUNTED = round(REMEMBERED_S / HISTORY_STEP_S)


class RestingLevel:
    """A mean that fades, so that it follows the cap's drift from one rest to the next.

    It is given nothing from feedback blocks. A success is a lasting change, which a level that
    followed it would take away again.
    """

    def __init__(self, values: Iterable[float] = ()) -> None:
        self.value = 0.0
        self._count = 0
        for value in values:
            self.add(value)

    def add(self, value: float) -> None:
        """Take in the feature at one step of clean rest."""
        if math.isfinite(value):
            self._count = min(self._count + 1, _MOST_COUNTED)
            self.value += (value - self.value) / self._count
