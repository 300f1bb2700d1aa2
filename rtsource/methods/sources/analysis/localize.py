"""Where a recording's power lies on the cortex."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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

REGION_COLUMNS = ("region", "mean_power", "peak_power", "peak_x_mm", "peak_y_mm", "peak_z_mm")

DECIBELS = "dB"

_SHORTEST_S = 0.5
_LONGEST_PART_S = 600.0
_STRONGEST_SHOWN = 5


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

    def regions(self) -> list[tuple[Any, ...]]:
        """Return a row of `REGION_COLUMNS` for each region, the strongest first."""
        cortex = self.head.cortex
        rows = []
        for name, members in atlas_regions(cortex).items():
            power = self.power[members]
            peak = self._size(power).argmax()
            peak_mm = cortex.positions_mm[members[peak]].round(1)
            rows.append((name, float(power.mean()), float(power[peak]), *peak_mm.tolist()))
        return sorted(rows, key=lambda row: -float(self._size(np.array(row[1]))))

    def _size(self, power: Floats) -> Floats:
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
            "strongest_regions": {row[0]: row[1] for row in self.regions()[:_STRONGEST_SHOWN]},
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
    totals = np.zeros((len(recordings), 1))
    links = []
    clean_s = np.zeros(len(recordings))
    notes = list[str]()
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
        used = imager
        lengths_s = np.array([len(stretch) / imager.sfreq for stretch in stretches])
        totals = totals + lengths_s[:, None] * [estimate.power() for estimate in estimates]
        clean_s = clean_s + lengths_s
        notes = notes + imager.notes
        if connectivity:
            series = region_series(estimates[0], atlas_regions(imager.head.cortex))
            links.append([imaginary_coherence(series), coherence_by_chance(series)])
    if len(failures) == n_parts:
        raise failures[0]
    maps = totals / clean_s[:, None]
    maps = decibels(maps, used.head.cortex) if in_decibels else maps
    power = maps[0] - maps[1:].sum(axis=0)
    if failures:
        used.note(f"{len(failures)} of {n_parts} parts are left out. {failures[0]}")
    if power.max() <= 0 and not in_decibels:
        used.note("No source has more power than in the baseline, so the peak means nothing.")
    n_uses = [1 if _is_long(each) else n_parts - len(failures) for each in recordings]
    return Localization(
        head=used.head,
        method=settings.method,
        band_hz=used.band_hz,
        power=power,
        unit=DECIBELS if in_decibels else f"{estimates[0].unit}²",
        names=tuple(each.name for each in recordings),
        clean_s=tuple((clean_s / n_uses).tolist()),
        total_s=tuple(each.duration_s for each in recordings),
        connectivity=np.mean(links, axis=0) if links else None,
        simulated=any(each.simulated for each in recordings),
        notes=tuple(dict.fromkeys(notes + used.notes)),
    )


def _is_long(recording: Recording) -> bool:
    return recording.duration_s > _LONGEST_PART_S


def _part(recording: Recording, part: int, n_parts: int) -> Recording:
    length_s = recording.duration_s / n_parts
    return (
        recording.crop(part * length_s, (part + 1) * length_s) if _is_long(recording) else recording
    )


def _clean_stretches(imager: Imager, recordings: list[Recording]) -> list[Samples]:
    stretches = [eeg.take(imager.head.channels) for eeg in imager.eeg]
    for each, stretch in zip(recordings, stretches, strict=True):
        if len(stretch) < _SHORTEST_S * imager.sfreq:
            raise DataError(
                f"{each.name} has {len(stretch) / imager.sfreq:g} s of clean EEG, and localising "
                f"needs {_SHORTEST_S:g} s or more. Give a longer stretch."
            )
    return stretches
