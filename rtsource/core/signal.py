"""What flows between stages."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Samples: TypeAlias = NDArray[np.float64]
"""Shape ``(n_samples, n_channels)``, C-contiguous. EEG is in volts."""

Reference: TypeAlias = Literal["recorded", "average"]

LIVE_BLOCK_S = 0.02


@dataclass(frozen=True)
class Signal:
    """The description of a stream of samples.

    Attributes
    ----------
    sfreq
        Samples a second.
    channels
        One name for each column.
    unit
        The unit of all channels, or of each.
    reference
        The EEG reference.
    delay_s
        How far the signal lags the scalp, summed over the stages that made it.

    Examples
    --------
    >>> signal = rtsource.Signal(sfreq=250, channels=("C3", "Cz", "C4"))
    >>> signal.columns(["C4"]), signal.n_samples(0.1)
    ([2], 25)
    """

    sfreq: float
    channels: tuple[str, ...]
    unit: str | tuple[str, ...] = "V"
    reference: Reference = "recorded"
    delay_s: float = 0.0

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each channel."""
        if isinstance(self.unit, str):
            return (self.unit,) * len(self.channels)
        return self.unit

    def columns(self, names: Iterable[str]) -> list[int]:
        """Return the column of each name."""
        names = list(names)
        if missing := [name for name in names if name not in self.channels]:
            raise DataError(
                f"There is no channel {list_some(missing)} among {list_some(self.channels)}. "
                "Choose from those, or name the channels with `labels=`."
            )
        return [self.channels.index(name) for name in names]

    def n_samples(self, duration_s: float) -> int:
        """Return the whole number of samples, at least one, nearest to a duration."""
        return max(1, round(duration_s * self.sfreq))


def block_size(sfreq: float, block_s: float = LIVE_BLOCK_S) -> int:
    """Return the most samples, at least one, that last no longer than ``block_s``."""
    return max(1, int(block_s * sfreq + 1e-9))
