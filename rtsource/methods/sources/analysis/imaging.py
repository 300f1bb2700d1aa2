"""What localising and contrasting share: one head and one inverse method for several recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.electrodes import (
    FEWEST_ELECTRODES,
    imaging_channels,
)
from rtsource.head.model import Head, make_head
from rtsource.io.recording import Recording
from rtsource.methods.sources.analysis.band_eeg import band_eeg
from rtsource.methods.sources.inverses import Use, make_method
from rtsource.methods.sources.kalman.offline import KalmanSmoother
from rtsource.methods.sources.maths.inverse import Estimate, InverseMethod
from rtsource.methods.sources.maths.whitening import excess_over, seen_through, whitening
from rtsource.methods.sources.settings import Band, DynamicsName, Ratio, Weighting
from rtsource.quality.settings import Screening

logger = logging.getLogger(__name__)

MethodName: TypeAlias = Literal["kalman", "dsc", "loreta", "msp", "sflex"]

BROAD_BAND_HZ = (4.0, 30.0)  # below it the eyes outweigh the brain, and above it muscle
SAMPLES_AT_ONCE = 60_000

_DISPLAY_UNITS = {"V": ("µV", 1e6), "A·m": ("(nA·m)", 1e9)}
_METHOD_OF = {"weighting": "kalman", "dynamics": "kalman", "ratio": "dsc"}
_BASELINE_SHRINKAGE = 4.0
_POWER_FLOOR = 1e-4  # of the mean


class ImagingSettings(Settings):
    """The inverse method with any settings of its own, the band that is mapped, and the gate."""

    method: MethodName = "kalman"
    weighting: Weighting | None = None
    dynamics: DynamicsName | None = None
    ratio: Ratio | None = None
    band_hz: Band | None = None
    screening: Screening = Screening()

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        for key, method in _METHOD_OF.items():
            if getattr(self, key) and self.method != method:
                raise ValueError(f"only `method={method}` takes `{key}=`. Change one of the two.")
        return self

    def make_method(
        self,
        head: Head,
        sfreq: float,
        band_hz: tuple[float, float],
        *,
        use: Use = "power",
        **own: float,
    ) -> InverseMethod:
        """Prepare the method for a head, and for EEG of this rate and band."""
        own |= self.model_dump(include=set(_METHOD_OF), exclude_none=True)
        return make_method(self.method, head, sfreq, band_hz, use=use, **own)


def in_display_units(estimate: Estimate) -> Estimate:
    """Return an estimate in µV or nA·m."""
    unit, factor = _DISPLAY_UNITS[estimate.unit]
    return replace(estimate, patterns=estimate.patterns * factor, unit=unit)


def decibels(powers: Floats, cortex: Cortex) -> Floats:
    """Return the level of ``(n_maps, n_sources)``, and 0 at each source that does not exist.

    Sparse methods give most sources no power, or only rounding's worth. A source exists if it is on
    the cortex, and above a floor in a quarter of the maps.
    """
    floor = _POWER_FLOOR * powers.mean() + np.finfo(float).tiny
    exists = ((powers > floor).mean(axis=0) >= 0.25) & (cortex.region_index != NO_REGION)
    return np.asarray(10 * np.log10(np.maximum(powers, floor)) * exists)


class Imager:
    """Recordings of one person, filtered, with the head of the good channels that they share.

    ``head`` is the person's own forward model; without it the template serves.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        settings: ImagingSettings,
        head: Head | None = None,
        *,
        use: Use = "power",
        least_sfreq: int = 100,
    ) -> None:
        self._settings = settings
        self._use = use
        self._has_baseline = use == "power" and len(recordings) > 1
        self.notes: list[str] = []
        self.band_hz = _choose_band(recordings, settings.band_hz)
        # The next multiple of 50 Hz that has 2.5 samples in a cycle of the band's upper edge.
        self.sfreq = max(least_sfreq, 50 * int(np.ceil(self.band_hz[1] / 20)))
        shared = self._shared_channels(recordings, head)
        self.eeg = [
            band_eeg(
                each, shared, band_hz=self.band_hz, sfreq=self.sfreq, screening=settings.screening
            )
            for each in recordings
        ]
        for eeg in self.eeg:
            for note in eeg.notes:
                self.note(note)
        good = [name for name in shared if not any(name in eeg.bad for eeg in self.eeg)]
        if len(good) < FEWEST_ELECTRODES:
            raise DataError(
                f"Source imaging needs at least {FEWEST_ELECTRODES} good electrodes, and "
                f"{list_some(each.name for each in recordings)} have {len(good)} in common. "
                "Use recordings of one cap, with few bad channels."
            )
        self.head = make_head(good, recordings[0].positions) if head is None else head.pick(good)

    @cached_property
    def _method(self) -> InverseMethod:
        head = seen_through(self.head, self._whitening)
        return self._settings.make_method(head, self.sfreq, self.band_hz, use=self._use)

    @cached_property
    def _whitening(self) -> Floats:
        """The matrix that whitens the baseline, or else the identity.

        Without it, ``dsc`` and ``loreta`` would take a noisy electrode for a source.
        """
        channels = self.head.channels
        if self._has_baseline and self._settings.method in ("dsc", "loreta"):
            return whitening(self.eeg[-1].take(channels), _BASELINE_SHRINKAGE)
        return np.eye(len(channels))

    def note(self, text: str) -> None:
        """Tell the user now, and keep the text for the report."""
        if text:
            self.notes.append(text)
            logger.warning("%s", text)

    def solve(self, stretches: Sequence[Samples]) -> list[Estimate]:
        """Estimate stretches as one, so that whatever the method learns is the same for all."""
        method = self._method
        eeg = np.vstack(stretches) @ self._whitening
        if self._has_baseline and isinstance(method, KalmanSmoother):
            # Otherwise a strong rhythm that has not changed would hide a weaker one that has.
            whole = method.solve(eeg, sharpen_on=excess_over(*stretches))
        else:
            whole = method.solve(eeg)
        whole = in_display_units(whole)
        edges = pairwise(accumulate(map(len, stretches), initial=0))
        return [replace(whole, courses=whole.courses[start:stop]) for start, stop in edges]

    def _shared_channels(
        self, recordings: Sequence[Recording], head: Head | None
    ) -> tuple[str, ...]:
        everywhere = [set(each.signal.channels) for each in recordings]
        shared = [n for n in recordings[0].signal.channels if all(n in one for one in everywhere)]
        unshared = sorted(set.union(*everywhere) - set(shared))
        if unshared:
            self.note(f"Left out, since not every recording has them: {list_some(unshared)}.")
        if head is None:
            placed, note = imaging_channels(shared, recordings[0].positions)
        else:
            placed, note = head.shared_channels(shared)
        self.note(note)
        return placed


def _choose_band(
    recordings: Sequence[Recording], band_hz: tuple[float, float] | None
) -> tuple[float, float]:
    """Return the band that was asked for, or else a broad one that every recording holds."""
    slowest = min(recordings, key=lambda recording: recording.sfreq)
    if band_hz is None:
        band_hz = BROAD_BAND_HZ[0], min(BROAD_BAND_HZ[1], max(0.4 * slowest.sfreq, 6.0))
    if band_hz[1] >= slowest.sfreq / 2:
        raise ConfigError(
            f"{slowest.name} holds nothing above {slowest.sfreq / 2:g} Hz, and the band ends at "
            f"{band_hz[1]:g} Hz. Choose a lower `band_hz=`."
        )
    return band_hz
