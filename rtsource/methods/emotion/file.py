"""A decoder in a model file."""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from rtsource.core.errors import list_some
from rtsource.io.model_file import Manifest, ModelFile
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.emotion.maths.features import N_FEATURES, SFREQ, SHORTEST_S, Bands
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.settings import LONGEST_WINDOW_S
from rtsource.methods.emotion.maths.targets import Target

KIND = "emotion"
SIGNIFICANT_P = 0.05

_ARRAYS = ("filters", "support", "weights", "intercepts", "slopes")


class _Details(BaseModel):
    targets: tuple[Target, ...] = Field(min_length=1)
    window_s: float = Field(ge=SHORTEST_S, le=LONGEST_WINDOW_S)
    bands_hz: Bands


def to_model_file(
    decoder: Decoder, arrays: dict[str, np.ndarray], details: dict[str, Any], **manifest: Any
) -> ModelFile:
    """Pack a decoder with further arrays and details, and the other fields of its manifest."""
    own = _Details(
        targets=decoder.targets, window_s=decoder.n_samples / SFREQ, bands_hz=decoder.bands_hz
    )
    return ModelFile(
        Manifest(kind=KIND, sfreq=SFREQ, details=details | own.model_dump(mode="json"), **manifest),
        arrays | vars(decoder.selection) | {key: getattr(decoder, key) for key in _ARRAYS},
    )


def from_model_file(file: ModelFile) -> Decoder:
    """Unpack a decoder, and refuse one whose parts do not agree."""
    details = file.details(_Details)
    filters = file.array("filters", len(file.manifest.preprocessing.channels), None)
    columns = file.array("columns", None).astype(np.intp)
    selection = KeptFeatures(
        columns, *(file.array(key, len(columns)) for key in ("mean", "scale", "relevance"))
    )
    if not len(columns) or columns.min() < 0 or columns.max() >= N_FEATURES * filters.shape[1]:
        raise file.damaged("it selects features that it does not have")
    if (selection.scale <= 0).any():
        raise file.damaged("its scales are not all positive")
    if any(target.is_rating and len(target.classes) != 2 for target in details.targets):
        raise file.damaged("a rating has more than two classes")
    support = file.array("support", None, len(columns))
    n_machines = sum(len(target.positives) for target in details.targets)
    return Decoder(
        targets=details.targets,
        n_samples=round(details.window_s * SFREQ),
        bands_hz=details.bands_hz,
        filters=filters,
        selection=selection,
        support=support,
        weights=file.array("weights", n_machines, len(support)),
        intercepts=file.array("intercepts", n_machines),
        slopes=file.array("slopes", len(details.targets)),
    )


def caveat(manifest: Manifest) -> str:
    """Return what must be said wherever the decoder's output is shown."""
    remarks = []
    if manifest.provenance == "simulated":
        remarks.append("was trained on simulated EEG")
    if across := manifest.details.get("across_people"):
        remarks.append("pools several people (train with `subject=` for one person's own)")
    scores = across or manifest.scores
    if weak := [name for name, own in scores.items() if own["p"] >= SIGNIFICANT_P]:
        whom = " in a new person" if across else ""
        remarks.append(f"is no better than chance{whom} for {list_some(weak)}")
    return f"The emotion model {', and '.join(remarks)}." if remarks else ""
