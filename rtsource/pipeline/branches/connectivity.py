"""Connectivity between cortical regions."""

from functools import partial

from rtsource.head.regions import find_regions, leakage, leakage_warning
from rtsource.inverse.connectivity import (
    ConnectivitySettings,
    ConnectivityStage,
    chance_coherence,
    region_filters,
)
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.branches.sources import plan_head, region_supports


def plan_connectivity(cap: Cap, settings: ConnectivitySettings) -> Branch:
    """Return the branch whose features are ``conn_<region>_<region>``, one for each pair."""
    head, preprocessing, note = plan_head(cap, settings.band_hz)
    regions = find_regions(head.cortex, settings.regions, settings.spheres)
    sfreq = preprocessing.sfreq or cap.eeg.sfreq
    filters = region_filters(head, sfreq, settings.band_hz, list(regions.values()))
    leakages = {
        name: leakage(head.cortex, members, ((spatial.T @ head.normal_lead_field) ** 2).sum(axis=0))
        for (name, members), spatial in zip(regions.items(), filters, strict=True)
    }
    return Branch(
        "connectivity",
        preprocessing,
        partial(ConnectivityStage, settings=settings, filters=filters),
        supports=region_supports(head, sfreq, settings.band_hz, list(regions.values())),
        caveat=f"{note} {leakage_warning(leakages)}".strip(),
        about={
            "band_hz": list(settings.band_hz),
            "chance": round(chance_coherence(settings.band_hz, settings.window_s), 3),
        },
    )
