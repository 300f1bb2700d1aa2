"""From a table whose measure is ``z`` or ``z_share`` to its branch on this cap."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError, ModelError, list_some, suggest
from rtsource.core.support import Support
from rtsource.features.derivation import Derivation
from rtsource.features.kinds.z_score import NormedKind, ZShareKind
from rtsource.features.planting import Planting, Rhythm
from rtsource.features.segments import band_weights
from rtsource.features.settings import BandHz
from rtsource.io.model_file import ModelFile
from rtsource.methods.norms.file import Group, Norms, read_norms
from rtsource.methods.norms.maths.windows import window_norm
from rtsource.methods.norms.planting import TowardTheNorms
from rtsource.methods.norms.settings import EyesState, LiveNormsSettings, eyes_in_words
from rtsource.methods.norms.stage import WindowScorer, make_z_stage
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_branches.electrodes import weights_of

_HOW_TO_STATE_THE_EYES = (
    'Give its feedback blocks eyes = "open" or "closed", or put that key in a table [norms].'
)


def plan_z_features(
    cap: Cap, config: Any, model: ModelFile, tables: Mapping[str, NormedKind]
) -> list[Branch]:
    """Return a branch for each table, or raise an error if the norms do not fit this session."""
    norms = read_norms(model)
    norms.check_cap(cap.name, cap.eeg.channels)
    _check_rate(cap, norms)
    settings = config.norms or LiveNormsSettings()
    asked_eyes = _asked_eyes(config, settings)
    eyes = norms.state_for("the protocol", asked_eyes, how_to_state=_HOW_TO_STATE_THE_EYES)
    norms.check_age(eyes, settings.age)
    group = norms.groups[eyes]

    branches: list[Branch] = []
    for name, kind in tables.items():
        channels = _electrodes(cap, norms, name, kind)
        electrodes = Derivation.of({channel: {channel: 1.0} for channel in channels})
        scorer = _scorer(norms, group, channels, kind, settings.age)
        if not np.isfinite(scorer.sds_db).all():
            raise ModelError(
                f"features.{name}: too few people of {norms.name} have enough clean EEG at "
                f"{list_some(channels)} for windows of {kind.window_s:g} s. Choose other "
                "electrodes or a shorter window_s, or add people to the norms."
            )
        preprocessing = model.manifest.preprocessing
        if norms.reference == "recorded":
            preprocessing = preprocessing.model_copy(update={"channels": channels})
        bands_hz = list(kind.bands.values())
        planting = _planting(electrodes.behind(preprocessing), bands_hz, scorer)
        about: dict[str, Any] = {"channels": channels, "norms": norms.name, "eyes": eyes}
        if not branches:
            about["notes"] = [_note(norms, eyes, group, settings.age)]
        branch = Branch(
            name=f"feature_{name}",
            preprocessing=preprocessing,
            make_stage=partial(
                make_z_stage,
                name=name,
                unit=kind.unit,
                electrodes=electrodes,
                scorer=scorer,
                window_s=kind.window_s,
            ),
            supports=tuple(Support(channels, band_hz) for band_hz in bands_hz),
            planting=partial(_whatever_the_person, planting),
            needs=channels,
            about=about,
        )
        branches.append(branch)
    return branches


def _check_rate(cap: Cap, norms: Norms) -> None:
    """Refuse another rate. Before any EEG has come, it is the only sign of another amplifier."""
    if not norms.has_rate(cap.eeg.sfreq):
        raise ModelError(
            f"{cap.name} is sampled at {cap.eeg.sfreq:g} Hz, so it is not the amplifier of "
            f"{norms.name} ({norms.details.amplifier_in_words()}), or is set otherwise. Set it to "
            "the same rate, or make norms for it with 'rtsource train norms'."
        )


def _asked_eyes(config: Any, settings: LiveNormsSettings) -> EyesState:
    asked: set[EyesState] = {
        block.eyes for block in config.schedule if block.kind == "feedback" and block.eyes
    }
    if settings.eyes:
        asked.add(settings.eyes)
    if len(asked) > 1:
        raise ConfigError(
            "The protocol asks for open eyes and for closed eyes, in its feedback blocks or in "
            "[norms], but a z-score is against the norms of one state. Keep to one."
        )
    return asked.pop() if asked else "not stated"


def _electrodes(cap: Cap, norms: Norms, name: str, kind: NormedKind) -> tuple[str, ...]:
    """Return a table's channels as the cap spells them."""
    channels = []
    for label in kind.channels:
        meant = list(weights_of(cap, label))
        if len(meant) != 1 or meant[0] not in norms.channels:
            raise ConfigError(
                f"features.{name}.channels: {norms.name} has no electrode {label!r}."
                f"{suggest(label, norms.channels)} Choose among {list_some(norms.channels, 64)}."
            )
        channels += meant
    return tuple(dict.fromkeys(channels))


def _scorer(
    norms: Norms, group: Group, channels: tuple[str, ...], kind: NormedKind, age: float | None
) -> WindowScorer:
    bands_hz = list(kind.bands.values())
    columns = [norms.channels.index(channel) for channel in channels]
    if isinstance(kind, ZShareKind):
        sites = [[column] for column in columns]
        limit = kind.limit
    else:
        sites = [columns]
        limit = None

    means_db = np.empty((len(bands_hz), len(sites)))
    sds_db = np.empty_like(means_db)
    for row, band_hz in enumerate(bands_hz):
        for column, site in enumerate(sites):
            means_db[row, column], sds_db[row, column] = window_norm(
                group.segments,
                site,
                band_hz=band_hz,
                window_s=kind.window_s,
                ages=group.ages,
                age=age,
            )
    low_hz = math.floor(min(low for low, _ in bands_hz))
    high_hz = math.ceil(max(high for _, high in bands_hz))
    hz = np.arange(low_hz, high_hz + 1.0)
    return WindowScorer(
        span_hz=(low_hz, high_hz),
        weights=np.array([band_weights(hz, band_hz) for band_hz in bands_hz]),
        means_db=means_db,
        sds_db=sds_db,
        limit=limit,
    )


def _planting(site: Derivation, bands_hz: list[BandHz], scorer: WindowScorer) -> Planting:
    if scorer.limit is None:
        return Rhythm(site, bands_hz[0])
    return TowardTheNorms(site, tuple(bands_hz), scorer.means_db)


def _whatever_the_person(planting: Planting, name: str, values: object) -> Planting:
    return planting


def _note(norms: Norms, eyes: EyesState, group: Group, age: float | None) -> str:
    """Say what the participant is compared with."""
    note = (
        f"The z-scores are against the {len(group.densities)} people of {norms.name} with "
        f"{eyes_in_words(eyes)}"
    )
    if group.ages is None:
        return f"{note}, whose ages are not known."
    if age is None:
        return f"{note}, of any age. To allow for the participant's, give age in a table [norms]."
    return f"{note}, at the age of {age:g}."
