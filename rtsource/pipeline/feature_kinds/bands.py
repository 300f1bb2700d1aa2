"""Theta/alpha as a branch, and the electrodes that other bands take by default."""

from dataclasses import replace
from functools import partial

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.settings import settings_error
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage
from rtsource.features.band_power import ThetaAlpha
from rtsource.features.derivation import OnDerivation
from rtsource.features.settings import BandSettings, Derived
from rtsource.head.electrodes import standard_positions
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_kinds.electrodes import (
    derive,
    electrode_mistakes,
    preprocessing_for,
    support_of,
)

PUBLISHED_ELECTRODES = ("Oz", "O1", "O2")


def plan_theta_alpha(cap: Cap, settings: BandSettings) -> Branch:
    """Return the branch ``bands``, whose features are theta, alpha and theta_alpha."""
    mistakes = electrode_mistakes(cap, "bands.channels (or `channels=`)", settings.channels or ())
    mistakes += rate_mistakes(cap, "bands.theta_hz", settings.theta_hz)
    if mistakes := mistakes + rate_mistakes(cap, "bands.alpha_hz", settings.alpha_hz):
        raise settings_error(f"The config for {cap.name}", mistakes)
    channels, notes = usual_electrodes(cap, settings)
    derivation = derive(cap, Derived(), channels)
    own = partial(ThetaAlpha, settings=settings, channels=derivation.outputs)

    def make_stage(signal: Signal) -> ObservingStage:
        return own(signal) if derivation.is_plain else OnDerivation(signal, derivation, own)

    bands = {"theta": settings.theta_hz, "alpha": settings.alpha_hz}
    return Branch(
        name="bands",
        preprocessing=preprocessing_for(cap, derivation.channels),
        make_stage=make_stage,
        supports=tuple(
            replace(support_of(cap, derivation, band_hz), features=(name, "theta_alpha"))
            for name, band_hz in bands.items()
        ),
        needs=derivation.channels,
        about={"channels": derivation.outputs, "notes": notes},
    )


def rate_mistakes(cap: Cap, key: str, band_hz: tuple[float, float]) -> list[str]:
    """Return a line if the band is too high for the cap's rate."""
    text = f"{band_hz[1]:g} Hz is not below half the sampling rate of {cap.eeg.sfreq:g} Hz."
    return [f"{key}: {text} Lower it."] * (band_hz[1] >= cap.eeg.sfreq / 2)


def usual_electrodes(cap: Cap, settings: BandSettings) -> tuple[tuple[str, ...], list[str]]:
    """Return those of theta/alpha, and a note if they are neither chosen nor the published ones."""
    return (settings.channels, []) if settings.channels else _default_electrodes(cap)


def _default_electrodes(cap: Cap) -> tuple[tuple[str, ...], list[str]]:
    if channels := tuple(name for name in PUBLISHED_ELECTRODES if name in cap.eeg.channels):
        if channels == PUBLISHED_ELECTRODES:
            return channels, []
        reason = f"the cap has only {' and '.join(channels)} of Oz, O1 and O2"
    elif channels := _nearest_to_oz(cap):
        reason = "the cap has no Oz, O1 or O2, and these are the nearest"
    else:
        channels = cap.eeg.channels
        reason = "no channel has a known position"
    note = f"Theta/alpha is from {list_some(channels)}: {reason}. Choose others with `channels=`."
    return channels, [note]


def _nearest_to_oz(cap: Cap) -> tuple[str, ...]:
    """Up to three electrodes, none of them much farther from Oz than the nearest."""
    positions = cap.places
    oz = standard_positions()["Oz"]
    distances = {c: np.linalg.norm(positions[c] - oz) for c in cap.eeg.channels if c in positions}
    nearest = sorted(distances, key=lambda name: distances[name])[: len(PUBLISHED_ELECTRODES)]
    reach_m = max(1.4 * distances[nearest[0]], 0.05) if nearest else 0.0
    return tuple(name for name in nearest if distances[name] <= reach_m)
