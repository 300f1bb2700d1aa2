"""What localising and contrasting share: one head and one inverse method for several recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.settings import Settings
from rtsource.core.signal import Samples
from rtsource.head.electrodes import FEWEST_ELECTRODES, imaging_channels
from rtsource.head.model import Head, make_head
from rtsource.io.recording import Recording
from rtsource.methods.sources.analysis.band_eeg import band_eeg
from rtsource.methods.sources.inverses import make_method
from rtsource.methods.sources.maths.inverse import Estimate
from rtsource.methods.sources.settings import Band
from rtsource.quality.settings import Screening

logger = logging.getLogger(__name__)

BROAD_BAND_HZ = (1.0, 40.0)
SAMPLES_AT_ONCE = 60_000

# For each unit of an estimate, the unit that its power is reported in, and the factor.
_POWER_UNITS = {"V": ("µV²", 1e12), "A·m": ("(nA·m)²", 1e18)}


class ImagingSettings(Settings):
    """The inverse method, the band that is mapped (by default 1 to 40 Hz), and the gate."""

    method: Literal["kalman", "dsc", "loreta", "msp", "sflex"] = "kalman"
    band_hz: Band | None = None
    screening: Screening = Screening()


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
        for_statistics: bool = False,
    ) -> None:
        self.notes: list[str] = []
        self.band_hz = _choose_band(recordings, settings.band_hz)
        self.sfreq = max(100, 50 * int(np.ceil(self.band_hz[1] / 20)))
        shared = self._shared_channels(recordings, head)
        self.eeg = [
            band_eeg(each, shared, self.band_hz, self.sfreq, settings.screening)
            for each in recordings
        ]
        for note in (note for eeg in self.eeg for note in eeg.notes):
            self.note(note)
        good = [name for name in shared if not any(name in eeg.bad for eeg in self.eeg)]
        if len(good) < FEWEST_ELECTRODES:
            raise DataError(
                f"Source imaging needs at least {FEWEST_ELECTRODES} good electrodes, and "
                f"{list_some(each.name for each in recordings)} have {len(good)} in common. "
                "Use recordings of one cap, with few bad channels."
            )
        self.head = make_head(good, recordings[0].positions) if head is None else head.pick(good)
        self._method = make_method(
            settings.method, self.head, self.sfreq, self.band_hz, for_statistics=for_statistics
        )

    def note(self, text: str) -> None:
        """Tell the user now, and keep the text for the report."""
        if text:
            self.notes.append(text)
            logger.warning("%s", text)

    def solve(self, stretches: Sequence[Samples]) -> list[Estimate]:
        """Estimate stretches as one, so that whatever the method learns is the same for all."""
        whole = self._method.solve(np.vstack(stretches))
        unit, factor = _POWER_UNITS[whole.unit]
        scaled = replace(
            whole, patterns=whole.patterns * np.sqrt(factor), unit=unit.removesuffix("²")
        )
        edges = pairwise(accumulate(map(len, stretches), initial=0))
        return [replace(scaled, courses=whole.courses[start:stop]) for start, stop in edges]

    def _shared_channels(
        self, recordings: Sequence[Recording], head: Head | None
    ) -> tuple[str, ...]:
        everywhere = [set(each.signal.channels) for each in recordings]
        shared = [n for n in recordings[0].signal.channels if all(n in one for one in everywhere)]
        if unshared := sorted(set.union(*everywhere) - set(shared)):
            self.note(f"Left out, since not every recording has them: {list_some(unshared)}.")
        placed, note = (
            imaging_channels(shared, recordings[0].positions)
            if head is None
            else head.shared_channels(shared)
        )
        self.note(note)
        return placed


def _choose_band(
    recordings: Sequence[Recording], band_hz: tuple[float, float] | None
) -> tuple[float, float]:
    slowest = min(recordings, key=lambda recording: recording.sfreq)
    if band_hz is None:
        band_hz = BROAD_BAND_HZ[0], min(BROAD_BAND_HZ[1], max(0.4 * slowest.sfreq, 4.0))
    if band_hz[1] >= slowest.sfreq / 2:
        raise ConfigError(
            f"{slowest.name} holds nothing above {slowest.sfreq / 2:g} Hz, and the band ends at "
            f"{band_hz[1]:g} Hz. Choose a lower `band_hz=`."
        )
    return band_hz
