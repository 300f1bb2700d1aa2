"""A decoder in a model file."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from rtsource.core.errors import list_some
from rtsource.io.model_file import Manifest, ModelFile
from rtsource.methods.emotion.maths.decoder import (
    Decoder,
    Readout,
    SvmClassifier,
    TangentClassifier,
)
from rtsource.methods.emotion.maths.features import N_FEATURES, SFREQ, SHORTEST_S, Bands
from rtsource.methods.emotion.maths.relevance import KeptFeatures
from rtsource.methods.emotion.maths.settings import LONGEST_WINDOW_S
from rtsource.methods.emotion.maths.tangent import TangentSpace
from rtsource.methods.emotion.maths.targets import Target
from rtsource.methods.method import ModelVerdict

KIND = "emotion"
SIGNIFICANT_P = 0.05

_SHARED_IN_VERSION_1 = ("filters", "columns", "mean", "scale", "relevance", "support")


class _Details(BaseModel):
    targets: tuple[Target, ...] = Field(min_length=1)
    window_s: float = Field(ge=SHORTEST_S, le=LONGEST_WINDOW_S)
    bands_hz: Bands


def to_model_file(
    decoder: Decoder, arrays: dict[str, np.ndarray], details: dict[str, Any], **manifest: Any
) -> ModelFile:
    """Pack a decoder with further arrays and details, and the other fields of its manifest."""
    own = _Details(
        targets=tuple(decoder.targets),
        window_s=decoder.n_samples / SFREQ,
        bands_hz=decoder.bands_hz,
    )
    arrays = arrays | {"slopes": np.array([readout.slope for readout in decoder.readouts])}
    for number, readout in enumerate(decoder.readouts):
        parts = {"filters": readout.filters, **_classifier_arrays(readout.classifier)}
        arrays |= {f"{key}_{number}": np.asarray(value) for key, value in parts.items()}
    details = details | own.model_dump(mode="json")
    return ModelFile(Manifest(kind=KIND, sfreq=SFREQ, details=details, **manifest), arrays)


def _classifier_arrays(classifier: SvmClassifier | TangentClassifier) -> dict[str, Any]:
    """Return a classifier's numbers, by the names under which they are stored."""
    machines = {"weights": classifier.weights, "intercepts": classifier.intercepts}
    if isinstance(classifier, TangentClassifier):
        return {**machines, **vars(classifier.space)}
    return {"support": classifier.support, **machines, **vars(classifier.selection)}


def from_model_file(file: ModelFile) -> Decoder:
    """Unpack a decoder, and refuse one whose parts do not agree."""
    details = file.details(_Details)
    if any(target.is_rating and len(target.classes) != 2 for target in details.targets):
        raise file.damaged("a rating has more than two classes")
    if file.manifest.format_version == 1:
        file = _from_version_1(file, details.targets)
    readouts = []
    for number, slope in enumerate(file.array("slopes", len(details.targets))):
        target = details.targets[number]
        channels = file.manifest.preprocessing.channels
        filters = file.array(f"filters_{number}", len(channels), None)
        read = _read_tangent if f"whitener_{number}" in file.arrays else _read_svm
        classifier = read(file, number, n_series=filters.shape[1], n_machines=len(target.positives))
        readouts.append(Readout(target, filters, classifier, float(slope)))
    return Decoder(tuple(readouts), round(details.window_s * SFREQ), details.bands_hz)


def _from_version_1(file: ModelFile, targets: tuple[Target, ...]) -> ModelFile:
    """Return a file of version 1 with arrays of its own for each column, as later ones have.

    In version 1, all columns share one set of features, and their machines are stacked.
    """
    edges = np.cumsum([0, *(len(target.positives) for target in targets)]).tolist()
    stacked = {"weights": file.array("weights", edges[-1], None)}
    stacked["intercepts"] = file.array("intercepts", edges[-1])
    shared = {key: file.arrays[key] for key in _SHARED_IN_VERSION_1 if key in file.arrays}
    arrays = dict(file.arrays)
    for number, (start, stop) in enumerate(pairwise(edges)):
        own = shared | {key: array[start:stop] for key, array in stacked.items()}
        arrays |= {f"{key}_{number}": array for key, array in own.items()}
    return replace(file, arrays=arrays)


def _read_svm(file: ModelFile, number: int, n_series: int, n_machines: int) -> SvmClassifier:
    columns = file.array(f"columns_{number}", None).astype(np.intp)
    selection = KeptFeatures(
        columns=columns,
        mean=file.array(f"mean_{number}", len(columns)),
        scale=file.array(f"scale_{number}", len(columns)),
        relevance=file.array(f"relevance_{number}", len(columns)),
    )
    if not len(columns) or columns.min() < 0 or columns.max() >= N_FEATURES * n_series:
        raise file.damaged("it selects features that it does not have")
    if (selection.scale <= 0).any():
        raise file.damaged("its scales are not all positive")
    support = file.array(f"support_{number}", None, len(columns))
    weights = file.array(f"weights_{number}", n_machines, len(support))
    return SvmClassifier(
        selection, support, weights, file.array(f"intercepts_{number}", n_machines)
    )


def _read_tangent(
    file: ModelFile, number: int, n_series: int, n_machines: int
) -> TangentClassifier:
    whitener = file.array(f"whitener_{number}", n_series, n_series)
    space = TangentSpace(float(file.array(f"loading_{number}")), whitener)
    if space.loading <= 0 or np.linalg.matrix_rank(whitener) < n_series:
        raise file.damaged("its tangent space is singular")
    weights = file.array(f"weights_{number}", n_machines, n_series * (n_series + 1) // 2)
    return TangentClassifier(space, weights, file.array(f"intercepts_{number}", n_machines))


def caveat(manifest: Manifest) -> str:
    """Return what must be said wherever the decoder's output is shown."""
    remarks = []
    if manifest.provenance == "simulated":
        remarks.append("was trained on simulated EEG")
    across_people = manifest.details.get("across_people")
    if across_people:
        remarks.append("pools several people (train with `subject=` for one person's own)")
    untested = [column for column, own in manifest.scores.items() if own["p"] is None]
    if untested:
        remarks.append(
            f"may only tell one stretch or file from another for {list_some(untested)}, "
            "since its classes alternate too seldom for a test"
        )
    scores = across_people or manifest.scores
    weak = [column for column, own in scores.items() if (own["p"] or 0) >= SIGNIFICANT_P]
    if weak:
        whom = " in a new person" if across_people else ""
        remarks.append(f"is no better than chance{whom} for {list_some(weak)}")
    if not remarks:
        return ""
    return f"The emotion model {', and '.join(remarks)}."


def verdict(manifest: Manifest) -> ModelVerdict:
    """Return the gravest of the caveat's findings in a few words, or else that it passed."""
    scores = manifest.details.get("across_people") or manifest.scores
    is_weak = [(own["p"] or 0) >= SIGNIFICANT_P for own in scores.values()]
    if all(is_weak):
        return ModelVerdict("No better than chance", "warning")
    if any(is_weak):
        return ModelVerdict("Partly no better than chance", "warning")
    if any(own["p"] is None for own in manifest.scores.values()):
        return ModelVerdict("Could not be tested", "warning")
    return ModelVerdict("Better than chance", "good")


def describe_scores(manifest: Manifest) -> dict[str, str]:
    """Return each column's held-out balanced accuracy in words, beside chance."""
    across_people = manifest.details.get("across_people")
    whom = ", in a new person" if across_people else ""
    described = {}
    for column, scores in (across_people or manifest.scores).items():
        test = "no test" if scores["p"] is None else f"p = {scores['p']:.2g}"
        described[f"Held-out balanced accuracy for {column}{whom}"] = (
            f"{scores['balanced_accuracy']:.0%} (chance {scores['chance']:.0%}; {test})"
        )
    return described
