"""The container of every model: one ``.npz`` of plain arrays, with a JSON manifest."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from pydantic import NonNegativeFloat, ValidationError

from rtsource._version import __version__
from rtsource.core.errors import ModelError, check_version
from rtsource.core.files import replacing
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.settings import Settings, SettingsT, describe_mistakes

FORMAT_VERSION = 3
MAX_MODEL_BYTES = 2**30

Provenance: TypeAlias = Literal["recorded", "simulated", "imported"]


class Manifest(Settings):
    """What a model is, what it needs and how well it did.

    Attributes
    ----------
    format_version, rtsource_version
        The version of the file's format, and that of the program that wrote it.
    provenance
        Where its training data came from: ``recorded``, ``simulated`` or ``imported``.
    seed
        The seed of the training's random choices, if it made any.
    kind
        Tells which method runs it.
    sfreq
        The rate of the samples that the model takes, after ``preprocessing``; 0 if it takes none.
    preprocessing
        The channels, filters and reference that it was trained behind.
    inputs
        The SHA-256 of each training input, by name.
    scores
        Held-out scores, unless a name says otherwise.
    details
        The kind's own settings and labels.

    Examples
    --------
    >>> steps = rtsource.Preprocessing(channels=("Pz",))
    >>> manifest = rtsource.Manifest(
    ...     kind="own_alpha", sfreq=250, preprocessing=steps, provenance="recorded"
    ... )
    >>> manifest.preprocessing.channels
    ('Pz',)
    """

    kind: str
    format_version: int = FORMAT_VERSION
    rtsource_version: str = __version__
    sfreq: NonNegativeFloat
    preprocessing: Preprocessing
    provenance: Provenance
    inputs: dict[str, str] = {}
    seed: int | None = None
    scores: dict[str, Any] = {}
    details: dict[str, Any] = {}


@dataclass(frozen=True)
class ModelFile:
    """A manifest and its arrays. ``name`` stands for the model in messages.

    Attributes
    ----------
    manifest
        What the model is, what it needs and how well it did.
    arrays
        Its numbers, by name.
    name
        What messages call it.

    Examples
    --------
    >>> import numpy as np
    >>> steps = rtsource.Preprocessing(channels=("Pz",))
    >>> manifest = rtsource.Manifest(
    ...     kind="own_alpha", sfreq=250, preprocessing=steps, provenance="recorded"
    ... )
    >>> file = rtsource.ModelFile(manifest, {"band_hz": np.array([9.0, 11.0])})
    >>> file.save("own_alpha.npz")
    >>> file.array("band_hz", 2).tolist()
    [9.0, 11.0]
    """

    manifest: Manifest
    arrays: Mapping[str, np.ndarray]
    name: str = "the model"

    def array(self, key: str, *shape: int | None) -> np.ndarray:
        """Return an array that has this shape, where None stands for any length."""
        if key not in self.arrays:
            raise self.damaged(f"it has no array {key!r}")
        found = self.arrays[key].shape
        if len(found) != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, found, strict=True)
        ):
            raise self.damaged(f"its array {key!r} has shape {found}, not {shape}")
        return self.arrays[key]

    def details(self, kind: type[SettingsT]) -> SettingsT:
        """Return the manifest's details, checked against their method's description of them."""
        try:
            return kind.model_validate(self.manifest.details)
        except ValidationError as error:
            raise self.damaged(str(describe_mistakes(kind, error)[0]).rstrip(".")) from error

    def damaged(self, reason: str) -> ModelError:
        """Return the error for a model whose parts do not agree."""
        return _damaged(self.name, reason)

    def save(self, path: str | Path) -> None:
        """Write the model to exactly this path, whole or not at all."""
        manifest = np.frombuffer(self.manifest.model_dump_json().encode(), np.uint8)
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, manifest=manifest, **self.arrays)


def read_model(path: str | Path, kind: str | None = None) -> ModelFile:
    """Read a model, of the given kind if there is one, and check that its numbers are finite."""
    path = Path(path)
    if not path.is_file():
        raise ModelError(f"There is no model file {path}. Check the path, or run 'rtsource train'.")
    arrays = _read_arrays(path)
    if "manifest" not in arrays:
        raise _damaged(path.name, "it has no manifest")
    manifest = _parse_manifest(path.name, arrays.pop("manifest").tobytes())
    if kind is not None and manifest.kind != kind:
        raise ModelError(
            f"{path.name} is a model of kind {manifest.kind!r}, not {kind!r}. "
            f"Give it as `{manifest.kind}=`."
        )
    for key, array in arrays.items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise _damaged(path.name, f"its array {key!r} holds values that are not finite numbers")
    return ModelFile(manifest, arrays, path.name)


def verdict_in_words(label: str) -> str:
    """Return the sentence that gives a model's verdict."""
    return f"The model's verdict: {label[:1].lower()}{label[1:]}."


def hash_file(path: Path) -> str:
    """Return a file's SHA-256, for ``Manifest.inputs``."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_MODEL_BYTES:
            raise _damaged(path.name, f"it unpacks to {size:,} bytes, past the limit of 1 GiB")
        with np.load(path, allow_pickle=False) as stored:
            return {key: np.asarray(stored[key]) for key in stored.files}
    except (
        OSError,
        EOFError,
        MemoryError,
        RuntimeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise _damaged(path.name, str(error)) from error


def _parse_manifest(name: str, text: bytes) -> Manifest:
    try:
        fields = json.loads(text)
        check_version(name, fields["format_version"], FORMAT_VERSION, ModelError)
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(name, "its manifest is unreadable") from error
    try:
        return Manifest.model_validate(fields)
    except ValidationError as error:
        raise _damaged(name, str(describe_mistakes(Manifest, error)[0]).rstrip(".")) from error


def _damaged(name: str, reason: str) -> ModelError:
    return ModelError(
        f"{name} is damaged or is not an rtsource model: {reason}. Restore it from a copy, "
        "or train it again."
    )
