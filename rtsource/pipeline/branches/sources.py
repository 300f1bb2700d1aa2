"""Band power by cortical region, from the Kalman filter."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.support import Support
from rtsource.head.electrodes import imaging_channels
from rtsource.head.model import Head, make_head
from rtsource.head.regions import leakage_warning
from rtsource.inverse.clean_band import working_sfreq
from rtsource.inverse.connectivity import region_filters
from rtsource.inverse.kalman.design import Designer
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.inverse.kalman.stage import KalmanStage
from rtsource.io.head import from_model_file
from rtsource.pipeline.branch import Branch, Cap

_MOST_JUDGED_REGIONS = 8


def plan_sources(cap: Cap, settings: KalmanSettings) -> Branch:
    """Return the branch whose features are ``roi_<name>``, one for each region."""
    head, preprocessing, note = plan_head(cap, settings.band_hz)
    sfreq = preprocessing.sfreq or cap.eeg.sfreq
    designer = Designer(head, sfreq, settings)
    leakages = designer.leakages()
    # Of the whole atlas some regions are always deep, so only a chosen one earns a warning.
    warning = leakage_warning(leakages) if settings.regions or settings.spheres else ""
    return Branch(
        "sources",
        preprocessing,
        partial(KalmanStage, designer=designer),
        supports=region_supports(head, sfreq, settings.band_hz, list(designer.regions.values())),
        caveat=f"{note} {warning}".strip(),
        about={
            "band_hz": list(settings.band_hz),
            "n_electrodes": len(head.channels),
            "leakage": {name: round(share, 2) for name, share in leakages.items()},
        },
    )


def region_supports(
    head: Head, sfreq: float, band_hz: tuple[float, float], regions: Sequence[NDArray[np.intp]]
) -> tuple[Support, ...]:
    """Return each region's spatial filter, or for many regions the electrodes that they span."""
    if len(regions) > _MOST_JUDGED_REGIONS:
        return (Support(head.channels, band_hz, reference=head.channels),)
    filters = region_filters(head, sfreq, band_hz, regions)
    return tuple(Support(head.channels, band_hz, weights) for weights in filters)


def plan_head(cap: Cap, band_hz: tuple[float, float]) -> tuple[Head, Preprocessing, str]:
    """Return a cap's head, the preprocessing for a band, and a note on channels left out."""
    if cap.head:
        own = from_model_file(cap.head)
        channels, note = own.shared_channels(cap.eeg.channels)
        head = own.pick(channels)
    else:
        channels, note = imaging_channels(cap.eeg.channels, cap.positions)
        head = make_head(channels, cap.positions)
    highest_hz = min(0.45 * cap.eeg.sfreq, cap.cleaning.lowpass_hz or cap.eeg.sfreq)
    if band_hz[1] > highest_hz:
        raise ConfigError(
            f"The band {band_hz[0]:g} to {band_hz[1]:g} Hz lies past the {highest_hz:g} Hz that "
            f"{cap.name} holds after filtering. Choose a lower band_hz."
        )
    sfreq = working_sfreq(band_hz, cap.cleaning.sfreq or cap.eeg.sfreq)
    changes = {"channels": channels, "sfreq": None if sfreq == cap.eeg.sfreq else sfreq}
    return head, cap.cleaning.model_copy(update=changes), note
