"""A person's own head: from MNE's forward file, and in a model file for live sessions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.core.errors import ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.head.cortex import NO_REGION, Cortex, template_cortex
from rtsource.head.model import Head
from rtsource.io.channels.labels import standard_name
from rtsource.io.model_file import Manifest, ModelFile

KIND = "head"


def read_forward(path: Path) -> Head:
    """Read MNE's forward model from a file. Its channels get their 10-05 spelling."""
    import mne

    from rtsource.head.forward import head_from_forward
    from rtsource.io.mne_errors import blaming

    if not path.is_file():
        raise ModelError(f"There is no forward model {path}. Give MNE's -fwd.fif file.")
    with blaming(path.name):
        forward = mne.read_forward_solution(path)
    head = head_from_forward(forward, path.name)
    return replace(head, channels=tuple(map(standard_name, head.channels)))


def to_model_file(head: Head, inputs: dict[str, str]) -> ModelFile:
    """Pack a head, so that a session can keep a copy, and start without importing MNE."""
    cortex = head.cortex
    manifest = Manifest(
        kind=KIND,
        sfreq=0,
        preprocessing=Preprocessing(channels=head.channels, highpass_hz=None),
        provenance="imported",
        inputs=inputs,
        details={"subject": cortex.subject, "sources": cortex.n_sources},
    )
    names = "positions_mm", "normals", "triangles", "hemisphere", "region_index"
    arrays = {name: getattr(cortex, name) for name in names}
    return ModelFile(manifest, arrays | {"lead_field": head.lead_field.astype(np.float32)})


def from_model_file(file: ModelFile) -> Head:
    """Unpack a head, and refuse one whose parts do not agree."""
    channels = file.manifest.preprocessing.channels
    region_names = template_cortex().region_names
    lead_field = file.array("lead_field", len(channels), None, 3)
    n_sources = lead_field.shape[1]

    def indexes(key: str, allowed: range, *shape: int | None) -> np.ndarray:
        values = file.array(key, *shape)
        if not values.size or not np.isin(values, allowed).all():
            raise file.damaged(f"its array {key!r} holds values that are out of range")
        return values.astype(np.intp)

    cortex = Cortex(
        positions_mm=file.array("positions_mm", n_sources, 3).astype(float),
        normals=file.array("normals", n_sources, 3).astype(float),
        triangles=indexes("triangles", range(n_sources), None, 3),
        hemisphere=indexes("hemisphere", range(2), n_sources),
        region_index=indexes("region_index", range(NO_REGION, len(region_names)), n_sources),
        region_names=region_names,
        subject=file.manifest.details.get("subject"),
    )
    return Head(channels, cortex, lead_field.astype(float))
