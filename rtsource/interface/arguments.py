"""From what Python programs pass to what the code below takes. A wrong type is a ConfigError."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import NonNegativeFloat

from rtsource.config.files import read_screening
from rtsource.core.errors import ConfigError, ModelError
from rtsource.core.header import Overrides
from rtsource.core.settings import SettingsT, parse_settings
from rtsource.interface.model import Model
from rtsource.io.model_file import ModelFile, read_model
from rtsource.io.recording import Recording
from rtsource.store.opening import read_recording

if TYPE_CHECKING:
    import mne

PathLike: TypeAlias = str | os.PathLike[str]
RawLike: TypeAlias = "mne.io.BaseRaw | PathLike"
RawsLike: TypeAlias = "RawLike | Sequence[RawLike]"
ModelLike: TypeAlias = Model | PathLike


class Reader(Overrides):
    """Opens recordings, with their headers corrected, from ``start_s`` up to ``stop_s``."""

    start_s: NonNegativeFloat | None = None
    stop_s: NonNegativeFloat | None = None

    @property
    def overrides(self) -> Overrides:
        """The corrections alone."""
        return Overrides(**self.model_dump(exclude={"start_s", "stop_s"}))

    def whole_files(self) -> Overrides:
        """Return the corrections, for work whose times count from the start of each file."""
        if self.start_s is not None or self.stop_s is not None:
            raise ConfigError("This takes whole recordings. Leave out `start_s=` and `stop_s=`.")
        return self.overrides

    def one(self, raw: RawLike) -> Recording:
        """Open a path, or wrap an MNE recording."""
        if isinstance(raw, str | os.PathLike):
            recording = read_recording(Path(raw), self.overrides)
        else:
            from rtsource.io.formats.mne_raw import from_raw

            recording = from_raw(raw, self.overrides)
        return recording.crop(self.start_s, self.stop_s)

    def all(self, raws: RawsLike) -> list[Recording]:
        """Open one recording, or a list of them."""
        each: Any = raws if isinstance(raws, list | tuple) else [raws]
        if not each:
            raise ConfigError("The list of recordings is empty. Give one or more.")
        return list(map(self.one, each))


def defaults_of(kind: type[SettingsT]) -> SettingsT:
    """Return the defaults of some settings, for a signature to refer to and not to repeat."""
    return kind.model_construct()


def checked(kind: type[SettingsT], keywords: Mapping[str, Any]) -> SettingsT:
    """Return a call's keywords as settings. One that is None keeps its default."""
    given = {name: value for name, value in keywords.items() if value is not None}
    return parse_settings(kind, given, "The input")


def take(kind: type[SettingsT], keywords: dict[str, Any]) -> SettingsT:
    """Remove the keywords of these settings from those of a call, and return the settings."""
    own = {key: keywords.pop(key) for key in kind.model_fields if key in keywords}
    return checked(kind, own)


def settings_from(kind: type[SettingsT], keywords: Mapping[str, Any], **more: Any) -> SettingsT:
    """Return the settings that a call's keywords give: each field takes the keyword of its name.

    A public function passes its ``locals()``, so that a new keyword needs only a field to match.
    A field ``screening`` gets the ``[gate]`` and ``[quality]`` of the keyword ``config``.
    ``more`` takes the place of keywords of the same names.
    """
    values = {name: keywords[name] for name in kind.model_fields if name in keywords}
    if "screening" in kind.model_fields:
        values["screening"] = read_screening(keywords.get("config"))
    return checked(kind, values | more)


def as_path(path: object, what: str) -> Path:
    """Return a path; ``what`` begins the sentence about anything else."""
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"{what} is given by its path, not as a {type(path).__name__}.")
    return Path(path)


def optional_path(path: object, what: str) -> Path | None:
    """Like :func:`as_path`, for a path that may be left out."""
    if path is None:
        return None
    return as_path(path, what)


def as_model_file(model: ModelLike, kind: str) -> ModelFile:
    """Return a model of this kind."""
    if not isinstance(model, Model):
        return read_model(as_path(model, "A model that is no rtsource.Model"), kind)
    if model.kind != kind:
        raise ModelError(f"This is a model of kind {model.kind!r}. Give one of kind {kind!r}.")
    return model.file
