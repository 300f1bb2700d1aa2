"""An AMICA model in a model file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.core.support import Support
from rtsource.io.model_file import Manifest, ModelFile, Provenance
from rtsource.methods.amica.maths.model import (
    FEWEST_EPISODES,
    MAX_COMPONENTS,
    MAX_MODELS,
    MAX_TERMS,
    AmicaModel,
    Mixture,
    Whitening,
)
from rtsource.methods.amica.settings import WIDE_BAND_HZ

# The verdicts on named states. Model files store these words.
BETTER_THAN_CHANCE = "better than chance"
NO_BETTER_THAN_CHANCE = "no better than chance"
CANNOT_TELL = "cannot tell"

_WARNING_OF_CAUSE = {
    "recording": "mostly follows the file, as it would for two runs of one task. To show that it "
    "is a state, alternate the states within a recording. If the runs are of one task, train with "
    "`same_task=True`.",
    "time": "mostly follows time, as a drift of the cap would. Do not take it for a state.",
}


def to_model_file(
    model: AmicaModel,
    preprocessing: Preprocessing,
    sfreq: float,
    provenance: Provenance,
    *,
    positions: Mapping[str, Floats] | None = None,
    arrays: Mapping[str, np.ndarray] | None = None,
    details: Mapping[str, Any] | None = None,
    **manifest: Any,
) -> ModelFile:
    """Pack a model, with any further arrays, details and fields of the manifest."""
    mixture = model.mixture
    stored = {
        **(arrays or {}),
        **mixture.arrays,
        "mean": model.whitening.mean,
        "whitening": model.whitening.matrix,
        "fit_range": np.array(model.fit_range),
    }
    if positions is not None:
        # Zeros stand for a channel that has no position.
        places = [positions.get(name, np.zeros(3)) for name in preprocessing.channels]
        stored["positions"] = np.array(places)
    described = {
        **(details or {}),
        "models": mixture.n_models,
        "components": mixture.n_components,
        "terms": mixture.n_terms,
        "names": list(model.names),
    }
    packed = Manifest(
        kind="amica",
        sfreq=sfreq,
        preprocessing=preprocessing,
        provenance=provenance,
        details=described,
        **manifest,
    )
    return ModelFile(packed, stored)


def from_model_file(file: ModelFile) -> AmicaModel:
    """Unpack a model, and refuse one whose parts do not agree."""
    if file.manifest.kind != "amica":
        raise file.damaged(f"it is of kind {file.manifest.kind!r}, not 'amica'")
    if not file.manifest.sfreq:
        raise file.damaged("it states no rate")
    mixture = read_mixture(file)
    n_channels = len(file.manifest.preprocessing.channels)
    whitening = Whitening(
        file.array("mean", n_channels), file.array("whitening", mixture.n_components, n_channels)
    )
    if np.linalg.matrix_rank(whitening.matrix) < mixture.n_components:
        raise file.damaged("its whitening is singular")
    names = file.manifest.details.get("names")
    if not isinstance(names, list) or len(names) != mixture.n_models:
        raise file.damaged(f"it does not have {mixture.n_models} names")
    low, high = file.array("fit_range", 2).tolist()
    return AmicaModel(whitening, mixture, tuple(map(str, names)), (low, high))


def stored_positions(file: ModelFile) -> dict[str, Floats] | None:
    """Return the electrode positions that the model was trained with, unless names gave them."""
    if "positions" not in file.arrays:
        return None
    channels = file.manifest.preprocessing.channels
    places = zip(channels, file.array("positions", len(channels), 3), strict=True)
    return {name: place for name, place in places if place.any()}


def fitted_band(manifest: Manifest) -> tuple[float, float] | None:
    """Return the band that the trainer chose, or None for a model that names none."""
    steps = manifest.preprocessing
    if manifest.details.get("gated_in_band") and steps.highpass_hz and steps.lowpass_hz:
        return steps.highpass_hz, steps.lowpass_hz
    return None


def judged_support(channels: tuple[str, ...], band_hz: tuple[float, float] | None) -> Support:
    """Return where the gate looks for artifacts. A blink hardly reaches a band above 8 Hz."""
    if band_hz is None or band_hz == WIDE_BAND_HZ:
        return Support(channels)
    return Support(channels, band_hz=band_hz)


def read_mixture(file: ModelFile) -> Mixture:
    """Return the mixture among a file's arrays."""
    shape = file.array("weights", None, None, None).shape
    n_models, n_components, _n_terms = shape
    mixture = Mixture(
        priors=file.array("priors", n_models).astype(float),
        centres=file.array("centres", n_models, n_components).astype(float),
        unmixing=file.array("unmixing", n_models, n_components, n_components).astype(float),
        weights=file.array("weights", *shape).astype(float),
        locations=file.array("locations", *shape).astype(float),
        sharpness=file.array("sharpness", *shape).astype(float),
        shapes=file.array("shapes", *shape).astype(float),
    )
    if flaw := find_flaw(mixture):
        raise file.damaged(flaw)
    return mixture


def find_flaw(mixture: Mixture) -> str:
    """Return why the parameters are not those of a density that can be tracked, or ``""``."""
    sizes = mixture.weights.shape
    limits = (MAX_MODELS, MAX_COMPONENTS, MAX_TERMS)
    if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=True)):
        return f"its numbers of models, components and terms are {sizes}; the limits are {limits}"
    for name in ("priors", "weights", "sharpness"):
        if not (getattr(mixture, name) > 0).all():
            return f"its {name} are not all positive"
    if not ((mixture.shapes >= 0.2) & (mixture.shapes <= 3)).all():
        return "its shapes are not all between 0.2 and 3"
    if not np.isfinite(mixture.model_constants()).all():
        return "an unmixing matrix is singular"
    return ""


def caveat(manifest: Manifest) -> str:
    """Return what must be said wherever the model's output is shown."""
    remarks = []
    if manifest.provenance == "simulated":
        remarks.append("The AMICA model was trained on simulated EEG.")
    n_people = manifest.details.get("people", 0)
    if n_people > 1:
        remarks.append(
            f"The AMICA model was trained on {n_people} people, so its states may only tell them "
            "apart."
        )
    remarks += doubts_about_states(manifest.details, manifest.scores)
    return " ".join(remarks)


def doubts_about_states(details: Mapping[str, Any], scores: Mapping[str, Any]) -> list[str]:
    """Return a warning for each reason why the models may not stand for states of the brain."""
    doubts = []
    follows = details.get("follows", ())
    for cause, text in _WARNING_OF_CAUSE.items():
        names = [f"amica_{number}" for number, own in enumerate(follows, 1) if own == cause]
        if names:
            doubts.append(f"{list_some(names)}: {text}")
    if details.get("verdict") == CANNOT_TELL:
        doubts.append(
            "The named states alternate too seldom to be told from drift, so their score has no "
            f"p-value. Record each state {FEWEST_EPISODES} times or more, in turn with the others."
        )
    elif details.get("verdict") == NO_BETTER_THAN_CHANCE:
        doubts.append(
            "The named states are told apart no better than chance, with a held-out AUC of "
            f"{_auc_in_words(scores)}. Record for longer, or choose states that differ more."
        )
    return doubts


def describe_scores(manifest: Manifest) -> dict[str, str]:
    """Return the states and the fit in words. Only named states have held-out scores."""
    scores = manifest.scores
    names = manifest.details.get("names", ())
    states = [name or f"amica_{number}" for number, name in enumerate(names, 1)]
    described = {"States": list_some(states)}
    band_hz = fitted_band(manifest)
    if band_hz:
        described["Band"] = f"{band_hz[0]:g} to {band_hz[1]:g} Hz"
    if "auc" in scores:
        return described | describe_held_out(scores)
    likelihood = scores.get("training_log_likelihood")
    if likelihood is not None:
        described["Log-likelihood of its training data"] = f"{likelihood:.3g}"
    return described


def describe_held_out(scores: Mapping[str, Any]) -> dict[str, str]:
    """Return the scores of named states in words, each beside chance."""
    accuracy = f"{scores['balanced_accuracy']:.0%} (chance {scores['chance']:.0%})"
    return {"Held-out AUC": _auc_in_words(scores), "Held-out balanced accuracy": accuracy}


def _auc_in_words(scores: Mapping[str, Any]) -> str:
    test = "no test" if scores["p"] is None else f"p = {scores['p']:.2g}"
    return f"{scores['auc']:.2f} (chance 0.5; {test})"
