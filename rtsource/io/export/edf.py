"""Writing EDF+, whose samples have 16 bits and whose records are all of one length."""

import logging
import math
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.signal import Floats
from rtsource.dsp.runs import true_runs
from rtsource.io.annotations import PADDING
from rtsource.io.channels.labels import unique
from rtsource.io.channels.triggers import drop_status_bits
from rtsource.io.export.bundle import Bundle, to_ascii

logger = logging.getLogger(__name__)

NOT_FINITE = "BAD_not_finite"

_LOWEST = -(2**15)
_HIGHEST = 2**15 - 1
_STEPS = _HIGHEST - _LOWEST
_LARGEST = 9_000_000  # A limit must fit in eight characters.
_LABEL_CHARACTERS = 16
_LONGEST_RECORD_S = 100
_COARSE_STEP_UV = 0.5


class _Ranges(NamedTuple):
    """How each column's numbers become those of the file.

    Attributes
    ----------
    scales, offsets
        What they are multiplied by to get microvolts, and what is then subtracted.
    limits
        ``(n_columns, 2)``: the values of the lowest and of the highest of the 16-bit levels.
    """

    scales: Floats
    offsets: Floats
    limits: Floats

    @property
    def steps(self) -> Floats:
        """The size of one level."""
        return (self.limits[:, 1] - self.limits[:, 0]) / _STEPS


def write_edf(bundle: Bundle, path: Path) -> None:
    """Write each channel over its own range, and pad the last record with the last sample."""
    recording = bundle.recording
    rate = Fraction(recording.sfreq).limit_denominator(_LONGEST_RECORD_S)
    if abs(rate / recording.sfreq - 1) > 1e-6:
        raise DataError(
            f"EDF cannot hold a rate of {recording.sfreq} Hz. Choose another `format=`."
        )
    n_padded = math.ceil(recording.n_samples / rate.numerator) * rate.numerator
    ranges, added = _survey(bundle)
    digital = _digitise(bundle, ranges, n_padded)
    n_padding = n_padded - recording.n_samples
    if n_padding:
        added.append(Marker(recording.duration_s, PADDING, n_padding / recording.sfreq))
    _warn_if_coarse(ranges.steps[recording.channel_map.columns("eeg")])

    signals = []
    types = bundle.types
    microvolts = bundle.microvolts
    for column, label in enumerate(_labels(recording.channel_map.names)):
        unit = "uV" if microvolts[column] else to_ascii(bundle.other_unit(column))[:8]
        offset = ranges.offsets[column]
        signal = edfio.EdfSignal.from_digital(
            digital[column],
            float(rate),
            label=label,
            transducer_type=types[column],
            physical_dimension=unit,
            physical_range=tuple(ranges.limits[column]),
            prefiltering=f"{offset:.0f} subtracted" if offset else "",
        )
        signals.append(signal)
    started = bundle.started
    edfio.Edf(
        signals,
        patient=edfio.Patient(code=to_ascii(bundle.participant).replace(" ", "_")[:60] or "X"),
        recording=edfio.Recording(
            startdate=started.date() if started else None,
            equipment_code="rtsource_simulated" if recording.simulated else "rtsource",
            additional=["made_from_a_recording"] if bundle.is_from_recording else [],
        ),
        starttime=started.time().replace(microsecond=0) if started else None,
        data_record_duration=rate.denominator,
        annotations=[_annotation(marker) for marker in [*bundle.annotations, *added]],
    ).write(path)


def _annotation(marker: Marker) -> edfio.EdfAnnotation:
    duration_s = round(marker.duration_s, 6) or None
    return edfio.EdfAnnotation(round(marker.onset_s, 6), duration_s, marker.label)


def _digitise(bundle: Bundle, ranges: _Ranges, n_padded: int) -> np.ndarray:
    """Return ``(n_columns, n_padded)`` of 16-bit levels. NaN becomes the middle one."""
    recording = bundle.recording
    digital = np.empty((len(ranges.scales), n_padded), np.int16)
    for start, rows in bundle.chunks():
        values = drop_status_bits(rows, recording.channel_map) * ranges.scales - ranges.offsets
        levels = np.nan_to_num((values - ranges.limits[:, 0]) / ranges.steps, nan=_STEPS // 2)
        digital[:, start : start + len(rows)] = (np.rint(levels.clip(0, _STEPS)) + _LOWEST).T
    digital[:, recording.n_samples :] = digital[:, [recording.n_samples - 1]]
    return digital


def _warn_if_coarse(eeg_steps_uv: Floats) -> None:
    # A step of exactly 1 is that of whole numbers, which lose nothing.
    largest = eeg_steps_uv[eeg_steps_uv != 1].max(initial=0)
    if largest > _COARSE_STEP_UV:
        logger.warning(
            "EDF rounds this EEG to steps of up to %.2g uV. FIF and XDF do not.", largest
        )


def _survey(bundle: Bundle) -> tuple[_Ranges, list[Marker]]:
    """Read the recording once, for each column's range and for the stretches of NaN."""
    recording = bundle.recording
    scales = np.array([microvolts or 1.0 for microvolts in bundle.microvolts])
    lows = np.full(len(scales), np.inf)
    highs = np.full(len(scales), -np.inf)
    whole = np.ones(len(scales), bool)
    broken = np.zeros(recording.n_samples, bool)
    eeg = recording.channel_map.columns("eeg")
    for start, rows in bundle.chunks("Finding the ranges"):
        rows = drop_status_bits(rows, recording.channel_map) * scales
        finite = np.isfinite(rows)
        lows = np.minimum(lows, rows.min(axis=0, where=finite, initial=np.inf))
        highs = np.maximum(highs, rows.max(axis=0, where=finite, initial=-np.inf))
        whole &= (rows == np.rint(rows)).all(axis=0)
        broken[start : start + len(rows)] = ~finite[:, eeg].all(axis=1)
    lows, highs = np.nan_to_num([lows, highs], posinf=0.0, neginf=0.0)
    # A clock is too large for the header, so it is stored as the time since its start.
    offsets = np.where(np.maximum(-lows, highs) > _LARGEST, np.floor(lows), 0.0)
    offsets[eeg] = 0.0
    limits = list(map(_limits, lows - offsets, highs - offsets, whole))
    edges_s = true_runs(broken) / recording.sfreq
    markers = [Marker(start, NOT_FINITE, stop - start) for start, stop in edges_s.tolist()]
    return _Ranges(scales=scales, offsets=offsets, limits=np.array(limits)), markers


def _limits(low: float, high: float, whole: bool) -> tuple[float, float]:
    """Return whole-numbered limits, which the header holds exactly. Codes get a step of 1."""
    low, high = np.clip([np.floor(low), np.ceil(high)], -_LARGEST, _LARGEST).tolist()
    if whole and high - low <= _STEPS:
        return low, low + _STEPS
    return low, max(high, low + 1)


def _labels(names: tuple[str, ...]) -> list[str]:
    """Return the names cut to fit. Those that then coincide are cut further, for a number."""
    labels = [to_ascii(name)[:_LABEL_CHARACTERS].strip() for name in names]
    return unique([label if labels.count(label) == 1 else label[:11] for label in labels])
