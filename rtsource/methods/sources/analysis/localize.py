"""Where a recording's power lies on the cortex."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.model import Head
from rtsource.head.regions import atlas_regions
from rtsource.io.recording import Recording
from rtsource.methods.sources.analysis.imaging import SAMPLES_AT_ONCE, Imager, ImagingSettings
from rtsource.methods.sources.stages.connectivity import (
    coherence_by_chance,
    imaginary_coherence,
    region_series,
)

if TYPE_CHECKING:
    import mne

REGION_COLUMNS = ("region", "mean_power", "peak_power", "peak_x_mm", "peak_y_mm", "peak_z_mm")

_SHORTEST_S = 0.5
_STRONGEST_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Localization:
    """A map of band power.

    Attributes
    ----------
    power
        For each source, in ``unit``; less the baseline's if there is one.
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
        cortex, rows = self.head.cortex, []
        for name, members in atlas_regions(cortex).items():
            power = self.power[members]
            peak_mm = cortex.positions_mm[members[power.argmax()]].round(1)
            rows.append((name, float(power.mean()), float(power.max()), *peak_mm.tolist()))
        return sorted(rows, key=lambda row: -row[1])

    def summary(self) -> dict[str, Any]:
        """Return the peak, and what it was found from."""
        cortex = self.head.cortex
        peak = cortex.peak(self.power)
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
    progress: Progress = no_progress,
) -> Localization:
    """Map the power of a recording's clean EEG, less that of a baseline."""
    settings = settings or ImagingSettings()
    recordings = [recording] if baseline is None else [recording, baseline]
    progress("Filtering", 0.0)
    imager = Imager(recordings, settings, head)
    stretches = [eeg.take(imager.head.channels) for eeg in imager.eeg]
    for each, stretch in zip(recordings, stretches, strict=True):
        if len(stretch) < _SHORTEST_S * imager.sfreq:
            raise DataError(
                f"{each.name} has {len(stretch) / imager.sfreq:g} s of clean EEG, and localising "
                f"needs {_SHORTEST_S:g} s or more. Give a longer stretch."
            )

    # A long recording is solved in parts, each together with the whole of a short baseline.
    n_parts = -(-max(map(len, stretches)) // SAMPLES_AT_ONCE)
    parts = [
        np.array_split(stretch, n_parts) if len(stretch) > SAMPLES_AT_ONCE else [stretch] * n_parts
        for stretch in stretches
    ]
    regions = atlas_regions(imager.head.cortex)
    maps, links = [], []
    for done, together in enumerate(zip(*parts, strict=True)):
        progress("Localising", done / n_parts)
        estimate, *subtracted = imager.solve(together)
        maps.append(estimate.power() - sum(other.power() for other in subtracted))
        if connectivity:
            series = region_series(estimate, regions)
            links.append([imaginary_coherence(series), coherence_by_chance(series)])
    power = np.mean(maps, axis=0)
    if power.max() <= 0:
        imager.note("No source has more power than in the baseline, so the peak means nothing.")
    return Localization(
        head=imager.head,
        method=settings.method,
        band_hz=imager.band_hz,
        power=power,
        unit=f"{estimate.unit}²",
        names=tuple(each.name for each in recordings),
        clean_s=tuple(len(stretch) / imager.sfreq for stretch in stretches),
        total_s=tuple(each.duration_s for each in recordings),
        connectivity=np.mean(links, axis=0) if links else None,
        simulated=any(each.simulated for each in recordings),
        notes=tuple(imager.notes),
    )
