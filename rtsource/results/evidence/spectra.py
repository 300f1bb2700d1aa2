"""The raw EEG's spectra and blinks over a session, from which other explanations are judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from rtsource.core.signal import Floats
from rtsource.features.settings import BandHz
from rtsource.results.eeg import SessionEeg
from rtsource.results.trace import Trace
from rtsource.results.trained import TrainedFeature

USUAL_BANDS_HZ = ((4.0, 7.0), (8.0, 13.0), (15.0, 25.0))
"""What the scalp maps show for a feature that has no band of its own."""

_EPOCH_S = 1.0
_SHORTEST_HOP_S = 0.5
_MOST_EPOCHS = 1800
_EPOCHS_AT_ONCE = 32
_LOWEST_HZ = 2.0
_HIGHEST_HZ = 45.0  # below the mains
_MOST_MAPPED_BANDS = 3

# An epoch of 1 s spreads a rhythm over this much to each side.
_LEAKAGE_HZ = 2.0
_FLANK_REACH_HZ = 9.0
_PARTS_OF_SPECTRUM_HZ = ((2.0, 3.0), (5.0, 7.0), (9.0, 12.0), (15.0, 20.0), (22.0, 30.0))
_MUSCLE_HZ = ((30.0, 45.0),)
_BELOW_MUSCLE_HZ = ((5.0, 15.0),)
_ALPHA_HZ = ((8.0, 13.0),)
_BESIDE_ALPHA_HZ = ((3.0, 5.0), (16.0, 28.0))

_FRONT_FROM_M = 0.04  # about as far forward as F7 and F8
_FRONT_DEPTH_M = 0.02
_BACK_DEPTH_M = 0.05
_BLINK_S = 0.1
_AROUND_BLINK_S = 0.7
_SMALLEST_BLINK_V = 20e-6
_SMALLEST_BLINK_SD = 5.0
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Spectra:
    """One entry for each epoch of 1 s. Powers are in µV²/Hz, and NaN where they are unknown.

    Attributes
    ----------
    rows
        The update that lies at each epoch's middle.
    is_clean
        Whether the trained feature's input was clean throughout the epoch.
    at_trained
        ``(n_epochs, n_frequencies)``, averaged over the trained electrodes.
    mapped
        ``(n_epochs, n_channels, n_bands)``, in the bands of ``mapped_hz``.
    flanks
        Masks over ``hz``. A feature with bands has one, of the frequencies beside those. Any other
        has one for each part of the spectrum.
    muscle, below_muscle
        The logarithm of the power above 30 Hz, and of the power where muscle has little. The whole
        cap and the trained electrodes count for half each.
    back_alpha
        The logarithm of alpha at the back of the head. It is taken over the power beside it, so
        that a change of gain leaves it as it is.
    blink_rows
        The update at each blink; None if no electrode lies far enough forward to see them.
    """

    channels: tuple[str, ...]
    hz: Floats
    rows: NDArray[np.int_]
    is_clean: NDArray[np.bool_]
    at_trained: Floats
    mapped_hz: tuple[BandHz, ...]
    mapped: Floats
    flanks: tuple[NDArray[np.bool_], ...]
    muscle: Floats
    below_muscle: Floats
    back_alpha: Floats
    blink_rows: NDArray[np.int_] | None

    def within(self, bands_hz: Sequence[BandHz]) -> NDArray[np.bool_]:
        """Return the mask over ``hz`` of these bands."""
        return _within(self.hz, bands_hz)


def measure_spectra(eeg: SessionEeg, trace: Trace, feature: TrainedFeature) -> Spectra | None:
    """Read the whole recording once. Return None if it is shorter than an epoch."""
    length = round(_EPOCH_S * eeg.sfreq)
    starts = _epoch_starts(eeg, length)
    if not len(starts):
        return None
    bands_hz = [band for band in feature.bands_hz if band[1] >= _LOWEST_HZ]
    highest_hz = max([_HIGHEST_HZ, *(high + _FLANK_REACH_HZ for _, high in bands_hz)])
    all_hz = np.fft.rfftfreq(length, 1 / eeg.sfreq).astype(float)
    hz = all_hz[1:][all_hz[1:] <= min(highest_hz, 0.45 * eeg.sfreq)]
    is_near_trained = _within(hz, bands_hz, margin_hz=_LEAKAGE_HZ - 0.1)

    mapped_hz = tuple(bands_hz[:_MOST_MAPPED_BANDS]) or USUAL_BANDS_HZ
    masks = [
        _without(_within(hz, _MUSCLE_HZ), is_near_trained),
        _without(_within(hz, _BELOW_MUSCLE_HZ), is_near_trained),
        _within(hz, _ALPHA_HZ),
        _without(_within(hz, _BESIDE_ALPHA_HZ), is_near_trained),
        *(_within(hz, [band]) for band in mapped_hz),
    ]
    trained = eeg.columns_of(feature.electrodes)
    front, back = _front_and_back(eeg)
    at_trained, in_bands, eye_trace = _read_powers(
        eeg, starts, length, masks=np.array(masks), trained=trained, front=front, back=back
    )

    is_good = eeg.is_good(starts, length)
    with np.errstate(divide="ignore", invalid="ignore"):
        around_muscle = np.log(in_bands[:, :, :2])
        alpha = np.log(in_bands[:, :, 2] / in_bands[:, :, 3])
    over_cap = finite_mean(around_muscle, axis=1)
    muscle, below_muscle = (over_cap + finite_mean(around_muscle[:, trained], axis=1)).T / 2
    # Trained alpha is left out of the check on the eyes, if other electrodes can make that check.
    beside_trained = [column for column in back if column not in trained]
    witnesses = beside_trained or back or trained

    first_rows, middle_rows, last_rows = (
        np.searchsorted(eeg.row_ends, starts + offset).clip(max=len(eeg.row_ends) - 1)
        for offset in (0, length // 2, length)
    )
    n_unclean = np.append(0, np.cumsum(~trace.clean))
    blink_rows = None
    if front:
        blink_rows = np.searchsorted(eeg.row_ends, _find_blinks(eye_trace, eeg.sfreq))
    return Spectra(
        channels=eeg.channels,
        hz=hz,
        rows=middle_rows,
        is_clean=n_unclean[last_rows + 1] == n_unclean[first_rows],
        at_trained=at_trained,
        mapped_hz=mapped_hz,
        mapped=np.where(is_good[:, :, None], in_bands[:, :, 4:], np.nan),
        flanks=_flanks(hz, bands_hz, is_near_trained),
        muscle=muscle,
        below_muscle=below_muscle,
        back_alpha=finite_mean(alpha[:, witnesses], axis=1),
        blink_rows=blink_rows,
    )


def finite_mean(values: Floats, axis: int = 0) -> Floats:
    """Return the mean of the finite values along an axis, and NaN where there are none."""
    is_finite = np.isfinite(values)
    counts = is_finite.sum(axis=axis)
    totals = np.where(is_finite, values, 0.0).sum(axis=axis)
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def _epoch_starts(eeg: SessionEeg, length: int) -> NDArray[np.int_]:
    """Return evenly spaced epochs, less those that hold a gap."""
    if not len(eeg.row_ends):
        return np.empty(0, int)
    hop = max(round(_SHORTEST_HOP_S * eeg.sfreq), -(-eeg.n_samples // _MOST_EPOCHS))
    starts = np.arange(0, eeg.n_samples - length + 1, hop)
    breaks_before_start = np.searchsorted(eeg.breaks, starts, "right")
    breaks_before_end = np.searchsorted(eeg.breaks, starts + length, "left")
    return starts[breaks_before_start == breaks_before_end]


def _read_powers(
    eeg: SessionEeg,
    starts: NDArray[np.int_],
    length: int,
    *,
    masks: NDArray[np.bool_],
    trained: list[int],
    front: list[int],
    back: list[int],
) -> tuple[Floats, Floats, Floats]:
    """Return the trained electrodes' spectrum, each channel's power by mask, and the eye trace."""
    n_frequencies = masks.shape[1]
    taper = np.hanning(length)
    to_density = 1e6 * np.sqrt(2 / (eeg.sfreq * (taper**2).sum()))
    taper = (to_density * taper).astype(np.float32)
    with np.errstate(invalid="ignore"):
        averaging = (masks / masks.sum(axis=1, keepdims=True)).T.astype(np.float32)
    is_good = eeg.is_good(starts, length)

    at_trained = []
    in_bands = []
    eye_trace = np.zeros(eeg.n_samples)
    for first in range(0, len(starts), _EPOCHS_AT_ONCE):
        batch = slice(first, first + _EPOCHS_AT_ONCE)
        begin = starts[first] if first else 0
        is_last = batch.stop >= len(starts)
        end = eeg.n_samples if is_last else starts[batch.stop] + length
        volts = eeg.read(int(begin), int(end))

        with np.errstate(over="ignore", invalid="ignore"):
            if front:
                eye_trace[begin:end] = volts[:, front].mean(axis=1)
            if front and back:
                eye_trace[begin:end] -= volts[:, back].mean(axis=1)
            epochs = sliding_window_view(volts, length, axis=0)[starts[batch] - begin]
            epochs -= epochs.mean(axis=2, keepdims=True)
            epochs *= taper
            spectra = rfft(epochs, axis=2)[:, :, 1 : n_frequencies + 1]
            powers = spectra.real**2 + spectra.imag**2
            in_bands.append(powers @ averaging)
        of_good = np.where(is_good[batch][:, trained, None], powers[:, trained], np.nan)
        at_trained.append(finite_mean(of_good, axis=1))
    return np.concatenate(at_trained), np.concatenate(in_bands), eye_trace


def _front_and_back(eeg: SessionEeg) -> tuple[list[int], list[int]]:
    """Return the columns of the foremost electrodes and of the hindmost; none if they are not."""
    forward_m = eeg.forward_m()
    placed = forward_m[np.isfinite(forward_m)]
    front_edge_m = max(_FRONT_FROM_M, placed.max(initial=-np.inf) - _FRONT_DEPTH_M)
    back_edge_m = min(0.0, placed.min(initial=np.inf) + _BACK_DEPTH_M)
    front = np.flatnonzero(forward_m >= front_edge_m)
    back = np.flatnonzero(forward_m <= back_edge_m)
    return front.tolist(), back.tolist()


def _find_blinks(eye_trace: Floats, sfreq: float) -> NDArray[np.int_]:
    """Return the samples at which the trace leaves its surroundings briefly, and by far."""
    is_known = np.isfinite(eye_trace)
    around = max(3, round(_AROUND_BLINK_S * sfreq))
    known = np.where(is_known, eye_trace, 0.0)
    brief = uniform_filter1d(known, max(1, round(_BLINK_S * sfreq)))
    heights = np.abs(brief - uniform_filter1d(known, around))
    heights[maximum_filter1d(~is_known, around)] = 0.0

    usual_sd = _MAD_TO_SD * np.median(heights)
    smallest = max(_SMALLEST_BLINK_V, _SMALLEST_BLINK_SD * usual_sd)
    is_summit = heights == maximum_filter1d(heights, around)
    return np.flatnonzero(is_summit & (heights > smallest))


def _flanks(
    hz: Floats, bands_hz: Sequence[BandHz], is_near_trained: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], ...]:
    beside = _within(hz, bands_hz, margin_hz=_FLANK_REACH_HZ) & ~is_near_trained
    beside &= hz >= _LOWEST_HZ
    if beside.any():
        return (beside,)
    parts = (_within(hz, [part]) for part in _PARTS_OF_SPECTRUM_HZ)
    return tuple(part for part in parts if part.any())


def _within(hz: Floats, bands_hz: Sequence[BandHz], margin_hz: float = 0.5) -> NDArray[np.bool_]:
    """The usual margin is half a step, so that even the narrowest band has a frequency."""
    mask = np.zeros(len(hz), bool)
    for low_hz, high_hz in bands_hz:
        mask |= (hz >= low_hz - margin_hz) & (hz <= high_hz + margin_hz)
    return mask


def _without(mask: NDArray[np.bool_], unwanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Take frequencies out of a mask, unless that would leave none."""
    rest = mask & ~unwanted
    return rest if rest.any() else mask
