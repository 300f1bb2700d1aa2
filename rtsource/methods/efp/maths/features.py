"""What a finger-print is made of: compressed band energies, with artifacts taken out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.core.support import Support
from rtsource.methods.efp.maths.bands import Band
from rtsource.methods.efp.maths.stockwell import FRAME_HZ, BandEnergy, delay_frames

FOURTH_ROOT = 0.25
"""The power that makes an energy close to Gaussian, so that bursts do not rule a regression."""

_USUAL_FRAMES = 120  # the last 30 s of clean EEG say what is usual
_UNUSUAL = 1.5  # interquartile ranges from the median, which is 2 standard deviations
_GROSS = 4.0  # likewise, 5.4 standard deviations
_BLINKS_BELOW_HZ = 8
_LONGEST_BLINK_FRAMES = 8
_JUDGED_HZ = ((1.0, 8.0), (13.0, 28.0))  # where the eyes reach, and where muscle does


def electrode_supports(electrodes: Sequence[str]) -> tuple[Support, ...]:
    """Return two supports for each electrode, so that none depends on which others are chosen."""
    return tuple(Support((name,), band_hz) for name in electrodes for band_hz in _JUDGED_HZ)


def logarithm(features: np.ndarray) -> np.ndarray:
    """Return the logarithm of features. That of a flat channel stays finite."""
    return np.log(features + 1e-12)


class Features:
    """:class:`BandEnergy` in µV², to the power ``exponent``, kept free of artifacts.

    Its supports are :func:`electrode_supports`. An artifact at an electrode seldom reaches all its
    bands, so a value from a time when its gate was closed is replaced by its recent clean median

    - if it is over two standard deviations from that median, and an artifact can explain that:
      its band is a blink's (under 8 Hz), or at this electrode the highest band is as unusual
      (muscle) or any faster band grossly so; or
    - if the gate stayed closed for longer than blinks last, where a small bias could add up.

    While the gate is open nothing is touched: closing the eyes may well raise alpha twentyfold.

    With ``mixing``, of shape ``(n_channels, n_electrodes)``, the electrodes are not taken from the
    input but made from it.

    Attributes
    ----------
    replaced
        Which values of the newest row were replaced, shape ``(n_channels, n_bands)``.
    """

    def __init__(
        self,
        signal: Signal,
        electrodes: tuple[str, ...],
        bands: Sequence[Band],
        exponent: float,
        mixing: Floats | None = None,
    ) -> None:
        self._mixing = mixing
        if mixing is None:
            self._columns = np.array(signal.columns(electrodes))
        signal = replace(signal, channels=electrodes)
        self._energy = BandEnergy(signal, bands)
        self._exponent = exponent
        self._delays = np.array([delay_frames(band) for band in bands])
        ages = np.arange(2 * self._delays.max() + _LONGEST_BLINK_FRAMES) + 0.5
        # For each band, the past quarter seconds whose EEG its newest value is mostly made from.
        self._within_reach = np.abs(ages - self._delays[:, None]) < self._delays[:, None] // 3 + 1
        self._is_slow = np.array([low < _BLINKS_BELOW_HZ for low, _ in bands])
        self._highest = bands.index(max(bands))
        self._shape = len(signal.channels), len(bands)
        self._frames_per_sample = FRAME_HZ / signal.sfreq
        self._spoilt = np.zeros(len(electrodes), bool)
        self.output = replace(self._energy.output, unit=f"(µV²)^{exponent:g}")
        self.reset()

    def reset(self) -> None:
        self._energy.reset()
        # One row for each quarter second; the first is the one that is being filled.
        self._closed = np.zeros((self._within_reach.shape[1], len(self._spoilt)), bool)
        self._closed[0] = self._spoilt
        self._lasting = np.zeros_like(self._closed)  # closed for longer than a blink
        self._usual = _Usual(*self._shape)
        self.replaced = np.zeros(self._shape, bool)

    @property
    def samples_due(self) -> int:
        """How many more samples complete the next row."""
        return self._energy.samples_due

    def count_rows(self, n_inputs: int) -> int:
        """Return how many rows so many more samples would complete."""
        return self._energy.count_rows(n_inputs)

    def observe(self, conditions: Conditions) -> None:
        if conditions.spoilt:
            electrodes = [support // len(_JUDGED_HZ) for support in conditions.spoilt]
            self._spoilt[:] = False
            self._spoilt[electrodes] = True
        else:
            self._spoilt[:] = not conditions.clean
        self._closed[0] |= self._spoilt
        # The gate closes a little late, so the artifact may have begun in the frame before.
        share_filled = 1 - self.samples_due * self._frames_per_sample
        if share_filled < GATE_LAG_S * FRAME_HZ:
            self._closed[1] |= self._spoilt

    def process(self, block: Samples) -> Samples:
        if self._mixing is None:
            at_electrodes = block.take(self._columns, axis=1)
        else:
            at_electrodes = block @ self._mixing
        energy = self._energy.process(at_electrodes)
        for row in energy:
            values = (1e12 * row.reshape(self._shape)) ** self._exponent
            row[:] = self._mend(values).ravel()
            self._begin_frame()
        return energy

    def _begin_frame(self) -> None:
        self._closed[1:] = self._closed[:-1]
        self._closed[0] = self._spoilt
        self._lasting[1:] = self._lasting[:-1]
        self._lasting[0] = False

    def _mend(self, values: Floats) -> Floats:
        """Apply the rules of this class to one frame, ``(n_channels, n_bands)``."""
        newest = slice(_LONGEST_BLINK_FRAMES + 1)
        self._lasting[newest] |= self._closed[newest].all(axis=0)
        is_clean = ~self._closed[self._delays].T & ~np.isnan(values)
        self._usual.add(values, is_clean)

        self.replaced[:] = False
        suspect = (self._within_reach @ self._closed).T
        channels = suspect.any(axis=1)
        if not channels.any():
            return values

        median, spread = self._usual.median_and_spread(channels)
        distance = np.abs(values[channels] - median)
        is_artifact = self._looks_like_artifact(suspect[channels], distance, spread)
        is_lasting = self._lasting[self._delays].T[channels]
        self.replaced[channels] = is_artifact | is_lasting
        values[channels] = np.where(self.replaced[channels], median, values[channels])
        return values

    def _looks_like_artifact(
        self, suspect: NDArray[np.bool_], distance: Floats, spread: Floats
    ) -> NDArray[np.bool_]:
        """Return which suspect values are unusual, in a way that blinks or muscle can explain."""
        unusual = ~(distance <= _UNUSUAL * spread)  # so is everything, while nothing is usual yet
        gross = suspect & (distance > _GROSS * spread)
        has_fast_artifact = unusual[:, self._highest] | gross[:, ~self._is_slow].any(axis=1)
        explained = self._is_slow | has_fast_artifact[:, None]
        return suspect & unusual & explained


class _Usual:
    """The quartiles of each channel's and band's recent clean values; NaN before the first."""

    def __init__(self, n_channels: int, n_bands: int) -> None:
        self._values = np.full((n_channels, n_bands, _USUAL_FRAMES), np.nan)
        self._counts = np.zeros((n_channels, n_bands), int)

    def add(self, values: Floats, is_clean: NDArray[np.bool_]) -> None:
        places = is_clean.nonzero()
        self._values[*places, self._counts[places] % _USUAL_FRAMES] = values[places]
        self._counts += is_clean

    def median_and_spread(self, rows: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return the median and the interquartile range of these channels' bands."""
        n_kept = np.minimum(self._counts[rows], _USUAL_FRAMES)
        ranks = n_kept[..., None] * np.arange(1, 4) // 4
        quartiles = np.take_along_axis(np.sort(self._values[rows]), ranks, axis=2)
        return quartiles[..., 1], quartiles[..., 2] - quartiles[..., 0]
