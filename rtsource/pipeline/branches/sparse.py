"""Band power by cortical region, from dynamic sparse coding."""

from functools import partial

from rtsource.head.regions import atlas_regions, find_regions
from rtsource.inverse.sliding import RegionCoder, SlidingSparseCoding, SparseSettings
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.branches.sources import plan_head


def plan_sparse(cap: Cap, settings: SparseSettings) -> Branch:
    """Return the branch whose features are ``sparse_<name>``, one for each region."""
    head, preprocessing, note = plan_head(cap, settings.band_hz)
    chosen = find_regions(head.cortex, [*settings.regions, *settings.spheres], settings.spheres)
    coder = RegionCoder.for_head(head, chosen or atlas_regions(head.cortex), settings)
    return Branch(
        "sparse",
        preprocessing,
        partial(SlidingSparseCoding, coder=coder, settings=settings),
        caveat=note,
        about={"band_hz": list(settings.band_hz), "n_electrodes": len(head.channels)},
    )
