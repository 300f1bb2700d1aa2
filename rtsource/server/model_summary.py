"""What the pages are told of a model file."""

from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from rtsource.core.errors import RtsourceError
from rtsource.core.plain import plain
from rtsource.core.settings import Reply
from rtsource.io.model_file import ModelFile, Provenance, read_model
from rtsource.methods.method import Tone
from rtsource.methods.registry import method_of_model, model_kinds


class ModelSummary(Reply):
    """A model. If it cannot be opened, it has only `id` and `error`."""

    id: str
    error: str = ""
    kind: str = ""
    title: str = ""
    verdict: str = ""
    """In a few words, how far it can be trusted."""
    tone: Tone = "note"
    """`good` only if it has passed a test on held-out data, and has no caveat."""
    caveat: str = ""
    """What must be shown wherever the model is."""
    provenance: Provenance | None = None
    n_channels: int = 0
    sfreq: float = 0.0
    inputs: list[str] = []
    """The names of the recordings and sessions that it was trained on."""
    saved: datetime | None = None
    """When its file was last written."""
    scores: dict[str, Any] = {}
    """Held out, unless a name says otherwise."""
    scores_in_words: dict[str, str] = {}
    """The main scores for a person to read, each under its label."""


def summarise_model(path: Path) -> ModelSummary:
    """Describe a model file, whatever state it is in."""
    try:
        changed_ns = path.stat().st_mtime_ns
    except OSError:
        changed_ns = 0
    return _summarise_file(path, changed_ns)


@lru_cache(maxsize=1024)
def _summarise_file(path: Path, changed_ns: int) -> ModelSummary:
    try:
        summary = describe_model(read_model(path))
    except RtsourceError as error:
        return ModelSummary(id=path.name, error=str(error))
    summary.saved = datetime.fromtimestamp(changed_ns / 1e9, UTC)
    return summary


def describe_model(model: ModelFile) -> ModelSummary:
    """Describe a model, or raise a ``ModelError`` if its parts do not agree."""
    manifest = model.manifest
    method = method_of_model(manifest.kind)
    # A manifest's scores and details have no fixed form, so a damaged one can fail in many ways.
    try:
        method.check(model)
        verdict = method.shown_verdict(manifest)
        recordings = [each["name"] for each in manifest.details.get("recordings", ())]
        return ModelSummary(
            id=model.name,
            kind=manifest.kind,
            title=model_kinds()[manifest.kind].title,
            verdict=verdict.label,
            tone=verdict.tone,
            caveat=method.caveat(manifest),
            provenance=manifest.provenance,
            n_channels=len(manifest.preprocessing.channels),
            sfreq=manifest.sfreq,
            inputs=list(manifest.inputs) or recordings,
            scores=plain(manifest.scores),
            scores_in_words=method.describe_scores(manifest),
        )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise model.damaged("its scores or details are unreadable") from error
