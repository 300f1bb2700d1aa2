"""The filtered traces in which artifacts show, and their sizes block by block."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples
from rtsource.dsp.design import butter_sos
from rtsource.quality.bands import above, blink_band, hum_notches

SLOW, MUSCLE, OWN, THETA = range(4)
"""The traces of an output: its slow waves, its muscle band, its feature's band, and 3.5-8 Hz."""

N_TRACES = 4
_N_WITH_PEAKS = 2

_THETA_HZ = (3.5, 8.0)
_MUSCLE_HZ = (33.0, 100.0)
_ABOVE_OWN_HZ = 5.0
_VECTOR_WIDTH = 16  # the compiler does whole multiples of this many columns fastest
_N_MUSCLE_SECTIONS = 4  # every column has as many, so that all are filtered in one loop
_PASS = np.array([[1.0, 0, 0, 1, 0, 0]])


class ArtifactTraces:
    """Filters weighted sums of the channels, and measures each block of them.

    Parameters
    ----------
    derivations
        Each output's weight on each channel, ``(n_channels, n_outputs)``.
    blinks_removed
        Whether each output is taken from the EEG without blinks.
    bands_hz
        Each output's own band.
    mixing
        Makes the first outputs from the ones after them, ``(n_mixed, n_others)``. As this happens
        behind the filters, it may be changed in place at any time.
    """

    def __init__(
        self,
        sfreq: float,
        derivations: Floats,
        blinks_removed: NDArray[np.bool_],
        bands_hz: Sequence[tuple[float, float]],
        mixing: Floats,
    ) -> None:
        self._n_channels, n_outputs = derivations.shape
        hum = hum_notches(sfreq)
        slow = blink_band(sfreq)
        theta = _band_pass(_THETA_HZ, sfreq)
        designs = {
            band_hz: (hum, slow, _muscle(band_hz, sfreq), _band_pass(band_hz, sfreq), theta)
            for band_hz in set(bands_hz)
        }
        self._ends = np.cumsum([len(part) for part in designs[bands_hz[0]]])
        sos = np.stack([np.vstack(designs[band_hz]) for band_hz in bands_hz], axis=2)
        self._sos = np.pad(sos, ((0, 0), (0, 0), (0, -n_outputs % _VECTOR_WIDTH)))
        self._state = np.zeros((len(sos), 2, self._sos.shape[2]))
        # Most weights are 0, or all alike as in an average reference, which saves most products.
        self._common = np.median(derivations, axis=0)
        channels, outputs = np.nonzero(derivations - self._common)
        self._places = np.array([channels, outputs])
        self._sources = blinks_removed.astype(np.intp)
        self._weights = (derivations - self._common)[channels, outputs]
        self._mixing = mixing
        self._level: Floats | None = None

    def measure(
        self, samples: Samples, without_blinks: Samples, block_size: int
    ) -> tuple[Floats, Floats]:
        """Take whole blocks of finite volts in both forms. Further channels are passed over.

        Returns
        -------
        powers
            Each block's mean square of each trace, ``(n_blocks, 4, n_outputs)``.
        peaks
            Each block's sample of ``SLOW`` and of ``MUSCLE`` that is farthest from 0,
            ``(n_blocks, 2, n_outputs)``.
        """
        if self._level is None:  # an amplifier's offset must not ring
            self._level = samples[0, : self._n_channels].copy()
        n_blocks = len(samples) // block_size
        n_outputs = len(self._sources)
        powers = np.zeros((n_blocks, N_TRACES, n_outputs))
        peaks = np.zeros((n_blocks, _N_WITH_PEAKS, n_outputs))
        _measure(
            samples,
            without_blinks,
            self._sources,
            self._level,
            self._common,
            self._places,
            self._weights,
            self._mixing,
            self._sos,
            self._ends,
            self._state,
            powers,
            peaks,
        )
        return powers, peaks

    def reset(self) -> None:
        """Forget past samples."""
        self._state[:] = 0
        self._level = None


def _band_pass(band_hz: tuple[float, float], sfreq: float) -> Floats:
    high_hz = min(band_hz[1], 0.49 * sfreq)
    return butter_sos(2, (min(band_hz[0], 0.9 * high_hz), high_hz), "bandpass", sfreq)


def _muscle(own_hz: tuple[float, float], sfreq: float) -> Floats:
    """It begins above the feature's own band where it can, so that success is no artifact."""
    low_hz = max(_MUSCLE_HZ[0], own_hz[1] + _ABOVE_OWN_HZ)
    sos = above(low_hz, _MUSCLE_HZ[1] + low_hz - _MUSCLE_HZ[0], sfreq)
    padding = np.repeat(_PASS, _N_MUSCLE_SECTIONS - len(sos), axis=0)
    return np.vstack([sos, padding])


@njit(cache=True, fastmath={"contract"})
def _measure(
    samples: Samples,
    without_blinks: Samples,
    sources: np.ndarray,
    level: Floats,
    common: Floats,
    places: np.ndarray,
    weights: Floats,
    mixing: Floats,
    sos: Floats,
    ends: np.ndarray,
    state: Floats,
    powers: Floats,
    peaks: Floats,
) -> None:
    """Derive the outputs, take the hum out, and then filter and measure each trace."""
    block_size = len(samples) // len(powers)
    outputs = np.zeros((block_size, sos.shape[2]))
    for block in range(len(powers)):
        rows_of_block = slice(block * block_size, (block + 1) * block_size)
        _derive(
            samples[rows_of_block],
            without_blinks[rows_of_block],
            sources,
            level,
            common,
            places,
            weights,
            outputs,
        )
        _filter(outputs, sos, state, 0, ends[0])
        for trace in range(N_TRACES):
            rows = outputs.copy()
            _filter(rows, sos, state, ends[trace], ends[trace + 1])
            _mix(rows, mixing)
            _mean_square(rows, powers[block], trace)
            if trace < _N_WITH_PEAKS:
                _farthest_from_zero(rows, peaks[block], trace)


@njit(cache=True, fastmath={"contract"})
def _derive(
    block: Samples,
    without_blinks: Samples,
    sources: np.ndarray,
    level: Floats,
    common: Floats,
    places: np.ndarray,
    weights: Floats,
    outputs: Samples,
) -> None:
    """Fill each output with its common weight on all channels, plus its few other weights.

    An output's source is 0 for the block as it is, and 1 for the block without blinks.
    """
    volts = np.empty((2, len(level)))
    totals = np.empty(2)
    for sample in range(len(block)):
        total = 0.0
        total_without_blinks = 0.0
        for channel in range(len(level)):
            volts[0, channel] = block[sample, channel] - level[channel]
            volts[1, channel] = without_blinks[sample, channel] - level[channel]
            total += volts[0, channel]
            total_without_blinks += volts[1, channel]
        totals[0] = total
        totals[1] = total_without_blinks
        for output in range(len(common)):
            outputs[sample, output] = common[output] * totals[sources[output]]
        for entry in range(len(weights)):
            output = places[1, entry]
            outputs[sample, output] += weights[entry] * volts[sources[output], places[0, entry]]


@njit(cache=True, fastmath={"contract"})
def _mix(rows: Samples, mixing: Floats) -> None:
    """Make the first columns from the ones after them."""
    n_mixed, n_others = mixing.shape
    for sample in range(len(rows)):
        for mixed in range(n_mixed):
            for other in range(n_others):
                rows[sample, mixed] += mixing[mixed, other] * rows[sample, n_mixed + other]


@njit(cache=True, fastmath={"contract"})
def _mean_square(rows: Samples, powers: Floats, trace: int) -> None:
    for sample in range(len(rows)):
        for output in range(powers.shape[1]):
            powers[trace, output] += rows[sample, output] ** 2 * (1 / len(rows))


@njit(cache=True)
def _farthest_from_zero(rows: Samples, peaks: Floats, trace: int) -> None:
    for sample in range(len(rows)):
        for output in range(peaks.shape[1]):
            value = rows[sample, output]
            peak = peaks[trace, output]
            peaks[trace, output] = value if abs(value) > abs(peak) else peak


@njit(cache=True, fastmath={"contract"})
def _filter(rows: Samples, sos: Floats, state: Floats, start: int, stop: int) -> None:
    """Filter in place, each column by its own sections, ``(n_sections, 6, n_columns)``."""
    for section in range(max(start, 0), stop):  # so that the compiler knows no index is negative
        for row in range(rows.shape[0]):
            for column in range(rows.shape[1]):
                x = rows[row, column]
                y = sos[section, 0, column] * x + state[section, 0, column]
                first = sos[section, 1, column] * x - sos[section, 4, column] * y
                second = sos[section, 2, column] * x - sos[section, 5, column] * y
                state[section, 0, column] = first + state[section, 1, column]
                rows[row, column] = y
                state[section, 1, column] = second
