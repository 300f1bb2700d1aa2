"""Where a recording's power lies on the cortex."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head
from rtsource.head.regions import atlas_regions
from rtsource.io.recording import Recording
from rtsource.methods.sources.analysis.imaging import Imager, ImagingSettings, decibels
from rtsource.methods.sources.stages.connectivity import (
    coherence_by_chance,
    imaginary_coherence,
    region_series,
)

if TYPE_CHECKING:
    import mne

DECIBELS = "dB"

_SHORTEST_S = 0.5
_LONGEST_PART_S = 600.0
_STRONGEST_SHOWN = 5


class RegionRow(NamedTuple):
    """A region's mean, and its strongest source."""

    region: str
    mean_power: float
    peak_power: float
    peak_x_mm: float
    peak_y_mm: float
    peak_z_mm: float


@dataclass(frozen=True, eq=False)
class Localization:
    """A map of band power.

    Attributes
    ----------
    power
        For each source, in ``unit``; less the baseline's, or in ``dB`` over it, if there is one.
    names, clean_s, total_s
        For the recording, and then for any baseline: how much was used, of how much.
    connectivity
        If it was asked for, ``(2, n_regions, n_regions)``: the recording's own imaginary coherence
        between the atlas's regions, and what chance would give.
    """

    head: Head
    method: str
    band_hz: tuple[float, float]
    power: Floats
    unit: str
    names: tuple[str, ...]
    clean_s: tuple[float, ...]
    total_s: tuple[float, ...]
    connectivity: Floats | None
    simulated: bool
    notes: tuple[str, ...]

    def regions(self) -> list[RegionRow]:
        """Return a row for each region, the strongest first."""
        cortex = self.head.cortex
        rows = []
        for name, members in atlas_regions(cortex).items():
            power = self.power[members]
            peak = self._size(power).argmax()
            peak_mm = cortex.positions_mm[members[peak]].round(1)
            rows.append(RegionRow(name, float(power.mean()), float(power[peak]), *peak_mm.tolist()))
        return sorted(rows, key=lambda row: -float(self._size(np.array(row.mean_power))))

    def _size(self, power: Floats) -> Floats:
        """Return what ranks the sources. In decibels, a fall counts as much as a rise."""
        return np.abs(power) if self.unit == DECIBELS else power

    def summary(self) -> dict[str, Any]:
        """Return the peak, and what it was found from."""
        cortex = self.head.cortex
        peak = cortex.peak(self._size(self.power))
        return {
            "peak_mni_mm": cortex.positions_mm[peak].round(1).tolist(),
            "peak_region": cortex.region_of(peak),
            "peak_power": float(self.power[peak]),
            "unit": self.unit,
            "strongest_regions": {
                row.region: row.mean_power for row in self.regions()[:_STRONGEST_SHOWN]
            },
            "method": self.method,
            "band_hz": self.band_hz,
            "n_electrodes": len(self.head.channels),
            "clean_s": self.clean_s,
            "total_s": self.total_s,
            "simulated": self.simulated,
            "notes": self.notes,
        }

    def to_source_estimate(self) -> "mne.SourceEstimate":
        """Return the map as MNE's source estimate."""
        from rtsource.head.forward import source_estimate

        return source_estimate(self.head.cortex, self.power)


def localize(
    recording: Recording,
    baseline: Recording | None = None,
    settings: ImagingSettings | None = None,
    *,
    head: Head | None = None,
    connectivity: bool = False,
    in_decibels: bool = False,
    progress: Progress = no_progress,
) -> Localization:
    """Map the power of a recording's clean EEG, less that of a baseline or in decibels over it.

    A long recording is solved in parts, each together with the whole of a short baseline, so its
    length costs no memory. A part with no usable EEG is left out.
    """
    if in_decibels and baseline is None:
        raise ConfigError("`decibels=True` is a change from a baseline. Give `baseline=`.")
    settings = settings or ImagingSettings()
    recordings = [recording] if baseline is None else [recording, baseline]
    n_parts = math.ceil(max(each.duration_s for each in recordings) / _LONGEST_PART_S)
    energies = np.zeros((len(recordings), 1))
    coherences = []
    clean_s = np.zeros(len(recordings))
    notes: list[str] = []
    failures = []
    for part in range(n_parts):
        progress("Localising", part / n_parts)
        try:
            parts = [_part(each, part, n_parts) for each in recordings]
            imager = Imager(parts, settings, head, use="ratio" if in_decibels else "power")
            stretches = _clean_stretches(imager, parts)
        except DataError as error:
            failures.append(error)
            continue
        estimates = imager.solve(stretches)
        last_solved = imager
        lengths_s = np.array([len(stretch) / imager.sfreq for stretch in stretches])
        energies = energies + lengths_s[:, None] * [estimate.power() for estimate in estimates]
        clean_s += lengths_s
        notes += imager.notes
        if connectivity:
            series = region_series(estimates[0], atlas_regions(imager.head.cortex))
            coherences.append([imaginary_coherence(series), coherence_by_chance(series)])
    if len(failures) == n_parts:
        raise failures[0]

    maps = energies / clean_s[:, None]
    if in_decibels:
        maps = decibels(maps, last_solved.head.cortex)
    power = maps[0] if baseline is None else maps[0] - maps[1]
    if failures:
        last_solved.note(f"{len(failures)} of {n_parts} parts are left out. {failures[0]}")
    if power.max() <= 0 and not in_decibels:
        last_solved.note(
            "No source has more power than in the baseline, so the peak means nothing."
        )
    # A short recording went into every part, and its clean time must count once.
    n_uses = [1 if _is_long(each) else n_parts - len(failures) for each in recordings]
    return Localization(
        head=last_solved.head,
        method=settings.method,
        band_hz=last_solved.band_hz,
        power=power,
        unit=DECIBELS if in_decibels else f"{estimates[0].unit}²",
        names=tuple(each.name for each in recordings),
        clean_s=tuple((clean_s / n_uses).tolist()),
        total_s=tuple(each.duration_s for each in recordings),
        connectivity=np.mean(coherences, axis=0) if coherences else None,
        simulated=any(each.simulated for each in recordings),
        notes=tuple(dict.fromkeys(notes + last_solved.notes)),
    )


def _is_long(recording: Recording) -> bool:
    return recording.duration_s > _LONGEST_PART_S


def _part(recording: Recording, part: int, n_parts: int) -> Recording:
    """Return one of a long recording's equal parts, or the whole of a short one."""
    if not _is_long(recording):
        return recording
    length_s = recording.duration_s / n_parts
    return recording.crop(part * length_s, (part + 1) * length_s)


def _clean_stretches(imager: Imager, recordings: list[Recording]) -> list[Samples]:
    stretches = [eeg.take(imager.head.channels) for eeg in imager.eeg]
    for each, stretch in zip(recordings, stretches, strict=True):
        if len(stretch) < _SHORTEST_S * imager.sfreq:
            raise DataError(
                f"{each.name} has {len(stretch) / imager.sfreq:g} s of clean EEG, and localising "
                f"needs {_SHORTEST_S:g} s or more. Give a longer stretch."
            )
    return stretches
