"""Tracking brain states with a trained AMICA model."""

import math
from functools import partial

from rtsource.core.errors import ConfigError
from rtsource.io.model_file import ModelFile
from rtsource.methods.amica.file import fitted_band, from_model_file, judged_support
from rtsource.methods.amica.planting import state_planting
from rtsource.methods.amica.settings import TrackerSettings
from rtsource.methods.amica.stage import Tracker
from rtsource.pipeline.branch import Branch, Cap


def plan_amica(cap: Cap, model: ModelFile, settings: TrackerSettings) -> Branch:
    """Plan the tracker behind the model's own preprocessing, at the model's rate."""
    amica = from_model_file(model)
    manifest = model.manifest
    cap.require(model)
    if settings.baseline_state and settings.baseline_state > amica.mixture.n_models:
        raise ConfigError(
            f"baseline_state is {settings.baseline_state}, and {model.name} has "
            f"{amica.mixture.n_models} models. Choose one of them, or leave it out."
        )
    caveat = ""
    highest_hz = min(manifest.sfreq / 2, manifest.preprocessing.lowpass_hz or math.inf)
    if cap.eeg.sfreq / 2 < 0.95 * highest_hz:
        caveat = (
            f"The AMICA model was trained on frequencies up to {highest_hz:g} Hz, and {cap.name} "
            f"holds only those up to {cap.eeg.sfreq / 2:g} Hz."
        )
    return Branch(
        name="amica",
        preprocessing=manifest.preprocessing.model_copy(update={"sfreq": manifest.sfreq}),
        make_stage=partial(Tracker, model=amica, settings=settings),
        supports=(judged_support(manifest.preprocessing.channels, fitted_band(manifest)),),
        caveat=caveat,
        planting=lambda name, personal: state_planting(amica, manifest.preprocessing, name),
        about={
            "words": "a measure of how well the states of an AMICA model fit the EEG",
            "states": list(amica.names),
            "window_s": settings.window_s,
            "provenance": manifest.provenance,
        },
    )
