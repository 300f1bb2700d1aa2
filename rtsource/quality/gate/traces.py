"""The filtered traces in which artifacts show, and their sizes block by block."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats, Samples
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import run_sections, section_table
from rtsource.dsp.vectors import WIDTH, add_product, farther_from_zero, load, padded, store, times
from rtsource.quality.bands import above, blink_band, hum_notches

SLOW, MUSCLE, OWN, THETA = range(4)
"""The traces of an output: its slow waves, its muscle band, its feature's band, and 3.5-8 Hz."""

N_TRACES = 4
_HUM = N_TRACES  # the place of its filter's state, after theirs
_N_WITH_PEAKS = 2

_THETA_HZ = (3.5, 8.0)
_MUSCLE_HZ = (33.0, 100.0)
_ABOVE_OWN_HZ = 5.0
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
        own_bands = {band_hz: _band_pass(band_hz, sfreq) for band_hz in set(bands_hz)}
        muscle_bands = {band_hz: _muscle(band_hz, sfreq) for band_hz in set(bands_hz)}
        tables = [
            section_table([blink_band(sfreq)]),
            section_table([muscle_bands[band_hz] for band_hz in bands_hz]),
            section_table([own_bands[band_hz] for band_hz in bands_hz]),
            section_table([_band_pass(_THETA_HZ, sfreq)]),
            section_table([hum_notches(sfreq)]),
        ]
        self._slow, self._muscle, self._own, self._theta, self._hum = tables
        self._states = np.zeros((len(tables), max(map(len, tables)), 2, padded(n_outputs)))
        # Most weights are 0, or all alike as in an average reference, which saves most products.
        self._common = np.median(derivations, axis=0)
        others = (derivations - self._common).T
        outputs, channels = np.nonzero(others)
        self._weights = others[outputs, channels]
        # Unsigned, so that the kernel need not allow for a negative index.
        self._places = channels.astype(np.uintp)
        self._sources = blinks_removed.astype(np.uintp)
        self._ends = np.count_nonzero(others, axis=1).cumsum()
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
        powers = np.empty((n_blocks, N_TRACES, n_outputs))
        peaks = np.empty((n_blocks, _N_WITH_PEAKS, n_outputs))
        _measure(
            samples,
            without_blinks,
            self._sources,
            self._level,
            self._common,
            self._ends,
            self._places,
            self._weights,
            self._mixing,
            self._hum,
            self._slow,
            self._muscle,
            self._own,
            self._theta,
            self._states,
            powers,
            peaks,
        )
        return powers, peaks

    def reset(self) -> None:
        """Forget past samples."""
        self._states[:] = 0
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


@kernel
def _measure(
    samples: Samples,
    without_blinks: Samples,
    sources: np.ndarray,
    level: Floats,
    common: Floats,
    ends: np.ndarray,
    places: np.ndarray,
    weights: Floats,
    mixing: Floats,
    hum: Floats,
    slow: Floats,
    muscle: Floats,
    own: Floats,
    theta: Floats,
    states: Floats,
    powers: Floats,
    peaks: Floats,
) -> None:
    """Derive each block's outputs, take the hum out, and then filter and measure each trace."""
    tables = slow, muscle, own, theta
    n_blocks, _, n_outputs = powers.shape
    block_size = len(samples) // n_blocks
    outputs = np.zeros((block_size, states.shape[3]))
    rows = np.zeros((block_size, states.shape[3]))
    sizes = np.zeros((2, states.shape[3]))
    volts = np.zeros((2, len(level) + 1))
    for block in range(n_blocks):
        for row in range(block_size):
            _take_volts(samples, without_blinks, block * block_size + row, level, volts)
            _derive(volts, sources, common, ends, places, weights, outputs[row])
        run_sections(hum, states[_HUM], outputs, outputs)
        for trace in range(N_TRACES):
            run_sections(tables[trace], states[trace], outputs, rows)
            _mix(rows, mixing)
            _take_sizes(rows, sizes)
            for output in range(n_outputs):
                powers[block, trace, output] = sizes[0, output] * (1 / block_size)
                if trace < _N_WITH_PEAKS:
                    peaks[block, trace, output] = sizes[1, output]


@subroutine
def _take_volts(
    samples: Samples, without_blinks: Samples, row: int, level: Floats, volts: Floats
) -> None:
    """Write a sample's channels less their levels, and after them their sum.

    The first row of ``volts`` gets the sample as it is, and the second the sample without blinks.
    """
    total = 0.0
    total_without_blinks = 0.0
    for channel in range(len(level)):
        as_it_is = samples[row, channel] - level[channel]
        corrected = without_blinks[row, channel] - level[channel]
        volts[0, channel] = as_it_is
        volts[1, channel] = corrected
        total += as_it_is
        total_without_blinks += corrected
    volts[0, len(level)] = total
    volts[1, len(level)] = total_without_blinks


@subroutine
def _derive(
    volts: Floats,
    sources: np.ndarray,
    common: Floats,
    ends: np.ndarray,
    places: np.ndarray,
    weights: Floats,
    outputs: Floats,
) -> None:
    """Fill each output with its common weight on all channels, plus its few other weights."""
    entry = 0
    for output in range(len(common)):
        source = sources[output]
        value = common[output] * volts[source, volts.shape[1] - 1]
        while entry < ends[output]:
            value += weights[entry] * volts[source, places[entry]]
            entry += 1
        outputs[output] = value


@subroutine
def _mix(rows: Samples, mixing: Floats) -> None:
    """Make the first columns from the ones after them."""
    n_mixed, n_others = mixing.shape
    for row in range(len(rows)):
        for mixed in range(n_mixed):
            value = rows[row, mixed]
            for other in range(n_others):
                value += mixing[mixed, other] * rows[row, n_mixed + other]
            rows[row, mixed] = value


@subroutine
def _take_sizes(rows: Samples, sizes: Floats) -> None:
    """Write each column's sum of squares, and under it the value that is farthest from 0."""
    for column in range(0, rows.shape[1], WIDTH):
        peak = load(rows, (0, column))
        energy = times(peak, peak)
        for row in range(1, len(rows)):
            values = load(rows, (row, column))
            energy = add_product(energy, values, values)
            peak = farther_from_zero(peak, values)
        store(sizes, (0, column), energy)
        store(sizes, (1, column), peak)
