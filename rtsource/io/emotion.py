"""A decoder in a model file."""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from rtsource.core.errors import list_some
from rtsource.core.settings import describe_mistakes
from rtsource.emotion.decoder import Decoder
from rtsource.emotion.features import N_FEATURES, SFREQ, SHORTEST_S, Bands
from rtsource.emotion.relevance import Selection
from rtsource.emotion.settings import LONGEST_WINDOW_S
from rtsource.emotion.targets import Target
from rtsource.io.model_file import Manifest, ModelFile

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
    try:
        details = _Details.model_validate(file.manifest.details)
    except ValidationError as error:
        raise file.damaged(describe_mistakes(_Details, error)[0].rstrip(".")) from error
    filters = file.array("filters", len(file.manifest.preprocessing.channels), None)
    columns = file.array("columns", None).astype(np.intp)
    selection = Selection(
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
        remarks.append("pools several people (train with --subject for one person's own)")
    scores = across or manifest.scores
    if weak := [name for name, own in scores.items() if own["p"] >= SIGNIFICANT_P]:
        whom = " in a new person" if across else ""
        remarks.append(f"is no better than chance{whom} for {list_some(weak)}")
    return f"The emotion model {', and '.join(remarks)}." if remarks else ""
