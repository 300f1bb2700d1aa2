"""Band power by cortical region, from dynamic sparse coding."""

from functools import partial

from rtsource.head.regions import atlas_regions, find_regions, leakage_warning
from rtsource.inverse.kalman.design import Designer
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.inverse.sliding import RegionCoder, SlidingSparseCoding, SparseSettings
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.branches.sources import plan_head, region_supports


def plan_sparse(cap: Cap, settings: SparseSettings) -> Branch:
    """Return the branch whose features are ``sparse_<name>``, one for each region."""
    head, preprocessing, note = plan_head(cap, settings.band_hz)
    chosen = find_regions(head.cortex, [*settings.regions, *settings.spheres], settings.spheres)
    regions, sfreq = chosen or atlas_regions(head.cortex), preprocessing.sfreq or cap.eeg.sfreq
    coder = RegionCoder.for_head(head, regions, settings)
    if chosen:
        # Sparse coding has no fixed leakage, so that of a linear estimate stands in.
        linear = KalmanSettings(
            band_hz=settings.band_hz, regions=settings.regions, spheres=settings.spheres
        )
        leakages = Designer(head, sfreq, linear).leakages()
        note = f"{note} {leakage_warning(leakages)}".strip()
    return Branch(
        "sparse",
        preprocessing,
        partial(SlidingSparseCoding, coder=coder, settings=settings),
        supports=region_supports(head, sfreq, settings.band_hz, list(regions.values())),
        caveat=note,
        about={"band_hz": list(settings.band_hz), "n_electrodes": len(head.channels)},
    )
