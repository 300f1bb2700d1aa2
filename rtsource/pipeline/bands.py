"""Theta/alpha and the other band powers as branches."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.settings import settings_error
from rtsource.core.support import Support
from rtsource.features.band_power import BandPower, ThetaAlpha
from rtsource.features.settings import BandSettings, ExtraBand
from rtsource.head.electrodes import standard_positions
from rtsource.io.channels.labels import standard_name
from rtsource.pipeline.branch import Branch, Cap

PUBLISHED_ELECTRODES = ("Oz", "O1", "O2")
_FASTEST_CFIR_SFREQ = 1024.0  # a cFIR's cost grows with the square of the rate
_RESAMPLED_SFREQ = 500.0


def plan_bands(cap: Cap, settings: BandSettings) -> list[Branch]:
    """Return the branch ``bands`` (theta, alpha, theta_alpha), then one for each extra band."""
    if mistakes := band_mistakes(cap, settings):
        raise settings_error(f"The config for {cap.name}", mistakes)
    if settings.channels is None:
        channels, notes = _default_electrodes(cap)
    else:
        channels, notes = _on_cap(cap, settings.channels), []
    theta_alpha = Branch(
        name="bands",
        preprocessing=_preprocessing(cap, channels),
        make_stage=partial(ThetaAlpha, settings=settings, channels=channels),
        supports=(
            Support(channels, settings.theta_hz, features=("theta", "theta_alpha")),
            Support(channels, settings.alpha_hz, features=("alpha", "theta_alpha")),
        ),
        needs=channels,
        about={"channels": channels, "notes": notes},
    )
    extras = [_plan_extra(cap, name, band, channels) for name, band in settings.extra.items()]
    return [theta_alpha, *extras]


def band_mistakes(cap: Cap, settings: BandSettings) -> list[str]:
    """Return a line for each electrode that the cap lacks, and each band too high for its rate."""
    electrodes = {"bands.channels (or `channels=`)": settings.channels}
    bands = {"bands.theta_hz": settings.theta_hz, "bands.alpha_hz": settings.alpha_hz}
    for name, band in settings.extra.items():
        electrodes[f"bands.extra.{name}.channels"] = band.channels
        bands[f"bands.extra.{name}.band_hz"] = band.band_hz
    available = (*cap.eeg.channels, *cap.other_channels)
    mistakes = [
        f"{key}: there is no electrode {name!r}.{suggest(name, available)} "
        f"Choose among {list_some(available)}, or name the channels with `labels=`."
        for key, names in electrodes.items()
        for name in _on_cap(cap, names or ())
        if name not in available
    ]
    return mistakes + [
        f"{key}: {high:g} Hz is not below half the sampling rate of {cap.eeg.sfreq:g} Hz. Lower it."
        for key, (_, high) in bands.items()
        if high >= cap.eeg.sfreq / 2
    ]


def _plan_extra(cap: Cap, name: str, band: ExtraBand, usual: tuple[str, ...]) -> Branch:
    channels = _on_cap(cap, band.channels) if band.channels else usual
    preprocessing = _preprocessing(cap, channels)
    if band.filter == "cfir" and cap.eeg.sfreq > _FASTEST_CFIR_SFREQ:
        sfreq = max(_RESAMPLED_SFREQ, 4 * band.band_hz[1])
        preprocessing = preprocessing.model_copy(update={"sfreq": min(sfreq, cap.eeg.sfreq)})
    return Branch(
        name=f"band_{name}",
        preprocessing=preprocessing,
        make_stage=partial(BandPower, name=name, settings=band, channels=channels),
        supports=(Support(channels, band.band_hz),),
        needs=channels,
        about={"channels": channels},
    )


def _on_cap(cap: Cap, names: Sequence[str]) -> tuple[str, ...]:
    """Spell the names as the cap does; those that it lacks stay as they are."""
    available = (*cap.eeg.channels, *cap.other_channels)
    spelling = {name.casefold(): name for name in available}
    spelt = (
        name if name in available else spelling.get((standard_name(name) or name).casefold(), name)
        for name in names
    )
    return tuple(dict.fromkeys(spelt))


def _default_electrodes(cap: Cap) -> tuple[tuple[str, ...], list[str]]:
    if channels := tuple(name for name in PUBLISHED_ELECTRODES if name in cap.eeg.channels):
        if channels == PUBLISHED_ELECTRODES:
            return channels, []
        reason = f"the cap has only {' and '.join(channels)} of Oz, O1 and O2"
    elif channels := _nearest_to_oz(cap):
        reason = "the cap has no Oz, O1 or O2, and these are the nearest"
    else:
        channels, reason = cap.eeg.channels, "no channel has a known position"
    note = f"Theta/alpha is from {list_some(channels)}: {reason}. Choose others with `channels=`."
    return channels, [note]


def _nearest_to_oz(cap: Cap) -> tuple[str, ...]:
    """Up to three electrodes, none of them much farther from Oz than the nearest."""
    positions, oz = cap.places, standard_positions()["Oz"]
    distances = {c: np.linalg.norm(positions[c] - oz) for c in cap.eeg.channels if c in positions}
    nearest = sorted(distances, key=lambda name: distances[name])[: len(PUBLISHED_ELECTRODES)]
    reach_m = max(1.4 * distances[nearest[0]], 0.05) if nearest else 0.0
    return tuple(name for name in nearest if distances[name] <= reach_m)


def _preprocessing(cap: Cap, channels: tuple[str, ...]) -> Preprocessing:
    cleaning = cap.cleaning
    cleans = cleaning.remove_blinks or cleaning.asr_cutoff is not None
    if not cleans:
        # The band-pass rejects offsets by itself, and a high-pass would ring after each artifact.
        cleaning = cleaning.model_copy(update={"highpass_hz": None})
    spans_cap = cleans or cleaning.reference == "average"
    if spans_cap and set(channels) <= set(cleaning.channels):
        return cleaning
    if spans_cap and set(channels) & set(cleaning.channels):
        raise ConfigError(
            f"{list_some(channels)} mixes EEG, which is re-referenced or cleaned, with other "
            "channels. Give each kind its own band."
        )
    return Preprocessing(
        channels=channels,
        highpass_hz=None,
        notch_hz=cleaning.notch_hz,
        lowpass_hz=cleaning.lowpass_hz,
    )
