"""Band power by cortical region, and connectivity, as branches of a pipeline."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.support import Support
from rtsource.features.fading_weights import TAIL
from rtsource.head.electrodes import imaging_channels
from rtsource.head.model import Head, make_head
from rtsource.head.regions import atlas_regions, find_regions, leakage, leakage_warning
from rtsource.io.model_file import ModelFile
from rtsource.methods.sources.file import from_model_file
from rtsource.methods.sources.kalman.design import Designer
from rtsource.methods.sources.planting import RegionPlanter
from rtsource.methods.sources.settings import (
    ConnectivitySettings,
    KalmanSettings,
    SourceSections,
    SparseSettings,
)
from rtsource.methods.sources.stages.clean_band import working_sfreq
from rtsource.methods.sources.stages.connectivity import (
    ConnectivityStage,
    chance_coherence,
    region_filters,
)
from rtsource.methods.sources.stages.kalman import KalmanStage
from rtsource.methods.sources.stages.sparse import RegionCoder, SlidingSparseCoding
from rtsource.pipeline.branch import Branch, Candidate, Cap

_MOST_JUDGED_REGIONS = 8

_last_design: dict[Hashable, tuple[Designer, dict[str, float]]] = {}


def candidates(cap: Cap, config: SourceSections, own: ModelFile | None) -> Iterator[Candidate]:
    """Yield what a config asks for, in a person's own head or else the template."""
    kalman = config.sources
    sparse = config.sparse
    pairs = config.connectivity
    if "sources" not in config.skip:
        asked = bool(kalman or own)
        settings = kalman or KalmanSettings()
        yield Candidate(
            "sources",
            asked=asked,
            plan=lambda: [plan_sources(cap, settings, own)],
            features="roi_.+",
        )
    if sparse:
        yield Candidate("sparse", asked=True, plan=lambda: [plan_sparse(cap, sparse, own)])
    if pairs:
        yield Candidate(
            "connectivity", asked=True, plan=lambda: [plan_connectivity(cap, pairs, own)]
        )


def plan_sources(cap: Cap, settings: KalmanSettings, own: ModelFile | None = None) -> Branch:
    """Return the branch whose features are ``roi_<name>``, one for each region."""
    head, preprocessing, note = plan_head(cap, settings.band_hz, own)
    sfreq = preprocessing.sfreq or cap.eeg.sfreq
    if own or cap.positions:
        designer, leakages = _design(head, sfreq, settings)
    else:
        designer, leakages = _design_for_template(head, sfreq, settings)
    # Of the whole atlas some regions are always deep, so only a chosen one earns a warning.
    warning = leakage_warning(leakages) if settings.regions or settings.spheres else ""
    return Branch(
        name="sources",
        preprocessing=preprocessing,
        make_stage=partial(KalmanStage, designer=designer),
        supports=region_supports(head, sfreq, settings.band_hz, list(designer.regions.values())),
        planting=RegionPlanter(
            partial(_head_for, cap, settings.band_hz, own),
            sfreq,
            settings.band_hz,
            designer.regions,
        ).power,
        caveat=f"{note} {warning}".strip(),
        about={
            "words": "the power in a cortical region, as the Kalman filter estimates it",
            "band_hz": list(settings.band_hz),
            "n_electrodes": len(head.channels),
            "tail_s": TAIL * (settings.smoothing_s or 0.0),
            "leakage": {name: round(share, 2) for name, share in leakages.items()},
        },
    )


def plan_connectivity(
    cap: Cap, settings: ConnectivitySettings, own: ModelFile | None = None
) -> Branch:
    """Return the branch whose features are ``conn_<region>_<region>``, one for each pair."""
    head, preprocessing, note = plan_head(cap, settings.band_hz, own)
    regions = find_regions(head.cortex, settings.regions, settings.spheres)
    sfreq = preprocessing.sfreq or cap.eeg.sfreq
    filters = region_filters(head, sfreq, settings.band_hz, list(regions.values()))
    leakages = {}
    for (name, members), weights in zip(regions.items(), filters, strict=True):
        power_of_sources = ((weights.T @ head.normal_lead_field) ** 2).sum(axis=0)
        leakages[name] = leakage(head.cortex, members, power_of_sources)
    return Branch(
        name="connectivity",
        preprocessing=preprocessing,
        make_stage=partial(ConnectivityStage, settings=settings, filters=filters),
        supports=region_supports(head, sfreq, settings.band_hz, list(regions.values())),
        planting=RegionPlanter(
            partial(_head_for, cap, settings.band_hz, own),
            sfreq,
            settings.band_hz,
            regions,
            settings.pairs,
        ).connectivity,
        caveat=f"{note} {leakage_warning(leakages)}".strip(),
        about={
            "words": "the connectivity between two cortical regions",
            "band_hz": list(settings.band_hz),
            "chance": round(chance_coherence(settings.band_hz, settings.window_s), 3),
        },
    )


def plan_sparse(cap: Cap, settings: SparseSettings, own: ModelFile | None = None) -> Branch:
    """Return the branch whose features are ``sparse_<name>``, one for each region."""
    head, preprocessing, note = plan_head(cap, settings.band_hz, own)
    chosen = find_regions(head.cortex, [*settings.regions, *settings.spheres], settings.spheres)
    regions = chosen or atlas_regions(head.cortex)
    sfreq = preprocessing.sfreq or cap.eeg.sfreq
    coder = RegionCoder.for_head(head, regions, settings)
    if chosen:
        # Sparse coding has no fixed leakage, so that of a linear estimate stands in.
        linear = KalmanSettings(
            band_hz=settings.band_hz, regions=settings.regions, spheres=settings.spheres
        )
        leakages = Designer(head, sfreq, linear).leakages()
        note = f"{note} {leakage_warning(leakages)}".strip()
    return Branch(
        name="sparse",
        preprocessing=preprocessing,
        make_stage=partial(SlidingSparseCoding, coder=coder, settings=settings),
        supports=region_supports(head, sfreq, settings.band_hz, list(regions.values())),
        planting=RegionPlanter(
            partial(_head_for, cap, settings.band_hz, own), sfreq, settings.band_hz, regions
        ).power,
        caveat=note,
        about={
            "words": "the power in a cortical region, as sparse coding estimates it",
            "band_hz": list(settings.band_hz),
            "n_electrodes": len(head.channels),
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


def plan_head(
    cap: Cap, band_hz: tuple[float, float], file: ModelFile | None
) -> tuple[Head, Preprocessing, str]:
    """Return a cap's head, the preprocessing for a band, and a note on channels left out."""
    if file:
        own = from_model_file(file)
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


def _design(
    head: Head, sfreq: float, settings: KalmanSettings
) -> tuple[Designer, dict[str, float]]:
    """Return a designer that keeps no more than a session needs, and its leakages."""
    designer = Designer(head, sfreq, settings)
    leakages = designer.leakages()
    if not settings.learns:
        designer.space.forget_fields()
    return designer, leakages


def _design_for_template(
    head: Head, sfreq: float, settings: KalmanSettings
) -> tuple[Designer, dict[str, float]]:
    """Like :func:`_design`. The last is kept, for the next recording of that cap."""
    key = head.channels, sfreq, settings.model_dump_json()
    design = _last_design.get(key)
    if design is None:
        design = _design(head, sfreq, settings)
        _last_design.clear()
        _last_design[key] = design
    return design


def _head_for(cap: Cap, band_hz: tuple[float, float], file: ModelFile | None) -> Head:
    head, _, _ = plan_head(cap, band_hz, file)
    return head
