"""What a finger-print is made of: compressed band energies, with artifacts taken out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.efp.bands import Band
from rtsource.efp.stockwell import FRAME_HZ, BandEnergy, delay_frames

FOURTH_ROOT = 0.25
"""The power that makes an energy close to Gaussian, so that bursts do not rule a regression."""

_USUAL_FRAMES = 120  # the last 30 s of clean EEG say what is usual
_REFRESH_FRAMES = 4
_UNUSUAL, _GROSS = 1.5, 4.0  # interquartile ranges from the median: 2 and 5.4 standard deviations
_BLINKS_BELOW_HZ = 8
_LONGEST_BLINK_FRAMES = 8


class Features:
    """:class:`BandEnergy` in µV², to the power ``exponent``, kept free of artifacts.

    The gate closes for every blink, most of which never reach a given electrode and band. So a
    value from a time when the gate was closed is replaced by the median of recent clean values

    - if it is over two standard deviations from that median, and an artifact can explain that:
      its band is a blink's (under 8 Hz), or at this electrode the highest band is as unusual
      (muscle) or any faster band grossly so; or
    - if the gate stayed closed for longer than blinks last, where a small bias could add up.

    While the gate is open nothing is touched: closing the eyes may well raise alpha twentyfold.

    Attributes
    ----------
    replaced
        Which values of the newest row were replaced, shape ``(n_channels, n_bands)``.
    """

    def __init__(
        self, signal: Signal, electrodes: tuple[str, ...], bands: Sequence[Band], exponent: float
    ) -> None:
        self._columns = np.array(signal.columns(electrodes))
        signal = replace(signal, channels=electrodes)
        self._energy = BandEnergy(signal, bands)
        self._exponent = exponent
        self._delays = np.array([delay_frames(band) for band in bands])
        ages = np.arange(2 * self._delays.max() + _LONGEST_BLINK_FRAMES) + 0.5
        self._within_reach = np.abs(ages - self._delays[:, None]) < self._delays[:, None] // 3 + 1
        self._is_slow = np.array([low < _BLINKS_BELOW_HZ for low, _ in bands])
        self._highest = bands.index(max(bands))
        self._shape = len(signal.channels), len(bands)
        self._frames_per_sample = FRAME_HZ / signal.sfreq
        self._clean = True
        self.output = replace(self._energy.output, unit=f"(µV²)^{exponent:g}")
        self.reset()

    def reset(self) -> None:
        self._energy.reset()
        # One entry for each quarter second; the first is the one that is being filled.
        self._closed = np.zeros(self._within_reach.shape[1], bool)
        self._closed[0] = not self._clean
        self._lasting = np.zeros_like(self._closed)
        self._usual = _Usual(*self._shape)
        self.replaced = np.zeros(self._shape, bool)

    @property
    def samples_due(self) -> int:
        """How many more samples complete the next row."""
        return self._energy.samples_due

    def observe(self, conditions: Conditions) -> None:
        self._clean = conditions.clean
        if not self._clean:
            filled = 1 - self.samples_due * self._frames_per_sample
            self._closed[: 2 if filled < GATE_LAG_S * FRAME_HZ else 1] = True

    def process(self, block: Samples) -> Samples:
        energy = self._energy.process(block.take(self._columns, axis=1))
        for row in energy:
            row[:] = self._mend((1e12 * row.reshape(self._shape)) ** self._exponent).ravel()
            self._closed[1:], self._closed[0] = self._closed[:-1], not self._clean
            self._lasting[1:], self._lasting[0] = self._lasting[:-1], False
        return energy

    def _mend(self, values: Floats) -> Floats:
        if self._closed[: _LONGEST_BLINK_FRAMES + 1].all():
            self._lasting[: _LONGEST_BLINK_FRAMES + 1] = True
        self._usual.add(values, ~self._closed[self._delays] & ~np.isnan(values[0]))
        suspect = self._within_reach @ self._closed
        if not suspect.any():
            self.replaced[:] = False
            return values
        median, spread = self._usual.median_and_spread()
        distance = np.abs(values - median)
        unusual = ~(distance <= _UNUSUAL * spread)  # so is everything, while nothing is usual yet
        gross = suspect & (distance > _GROSS * spread)
        struck = unusual[:, self._highest] | gross[:, ~self._is_slow].any(axis=1)
        explained = self._is_slow | struck[:, None]
        self.replaced = (suspect & unusual & explained) | self._lasting[self._delays]
        return np.where(self.replaced, median, values)


class _Usual:
    """The quartiles of each channel's and band's recent clean values; NaN before the first."""

    def __init__(self, n_channels: int, n_bands: int) -> None:
        self._values = np.full((n_channels, n_bands, _USUAL_FRAMES), np.nan)
        self._counts = np.zeros(n_bands, int)
        self._quartiles = np.full((n_channels, n_bands, 3), np.nan)
        self._age = _REFRESH_FRAMES

    def add(self, values: Floats, is_clean: NDArray[np.bool_]) -> None:
        (bands,) = is_clean.nonzero()
        self._values[:, bands, self._counts[bands] % _USUAL_FRAMES] = values[:, bands]
        self._counts[bands] += 1
        self._age += 1

    def median_and_spread(self) -> tuple[Floats, Floats]:
        if self._age >= _REFRESH_FRAMES or self._counts.min() < _REFRESH_FRAMES:
            ranks = np.outer(np.minimum(self._counts, _USUAL_FRAMES), (1, 2, 3)) // 4
            self._quartiles = np.sort(self._values)[:, np.arange(len(ranks))[:, None], ranks]
            self._age = 0
        return self._quartiles[..., 1], self._quartiles[..., 2] - self._quartiles[..., 0]
