"""The files that the API can name. An id is looked up in a listing, and never becomes a path."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtsource.config.files import preset_names
from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.files import check_writable
from rtsource.engine.own_config import MEDIA_FOLDER, MEDIA_TYPES
from rtsource.interface.training import MODEL_NAME
from rtsource.server.errors import ConflictError, NotFoundError
from rtsource.store.reader import list_sessions
from rtsource.study.folders import SESSIONS_FOLDER
from rtsource.study.ledger.design import list_studies


def id_in_study(session: Path) -> str:
    """Return the id of a session that lies in its study's folder."""
    return f"{session.parents[1].name}.{session.name}"


@dataclass(frozen=True)
class Listing:
    """The files of one kind, by id."""

    noun: str
    folder: Path
    paths: dict[str, Path]

    def __getitem__(self, name: str) -> Path:
        if name not in self.paths:
            cure = suggest(name, self.paths) or f" Choose one of those in {self.folder}."
            raise NotFoundError(f"There is no {self.noun} {name!r}.{cure}")
        return self.paths[name]


@dataclass(frozen=True)
class Library:
    """What lies in a service's folder. It is listed afresh each time, so files can be added."""

    out: Path

    @property
    def sessions(self) -> Listing:
        """The recorded sessions, with those of the studies."""
        paths = {path.name: path for path in list_sessions(self.out)}
        for study in self.studies.paths.values():
            paths |= {id_in_study(path): path for path in list_sessions(study / SESSIONS_FOLDER)}
        return Listing("session", self.out, paths)

    @property
    def studies(self) -> Listing:
        """The studies."""
        folder = self.out / "studies"
        return Listing("study", folder, {path.name: path for path in list_studies(folder)})

    @property
    def models(self) -> Listing:
        """The model files."""
        return self._listing("model", "models", "*")

    @property
    def protocols(self) -> Listing:
        """The user's own protocols."""
        return self._listing("protocol", "protocols", "*.toml")

    @property
    def montages(self) -> Listing:
        """The files of electrode positions."""
        return self._listing("montage", "montages", "*")

    @property
    def media(self) -> Listing:
        """The participants' own video and music."""
        files = self._listing("video or music", MEDIA_FOLDER, "*")
        playable = {
            name: path
            for name, path in files.paths.items()
            if path.suffix.casefold() in MEDIA_TYPES
        }
        return Listing(files.noun, files.folder, playable)

    @property
    def exports(self) -> Listing:
        """The files that export jobs have written."""
        return self._listing("export", "exports", "*")

    @property
    def protocol_ids(self) -> list[str]:
        """The presets, then the user's own protocols."""
        return [*preset_names(), *self.protocols.paths]

    def find(self, folder: str, name: str) -> str:
        """Return what an option would be given for an id: a file's path, or a built-in's name."""
        if folder == "protocols" and name not in self.protocol_ids:
            ids = self.protocol_ids
            cure = suggest(name, ids) or f" The protocols are {list_some(ids)}."
            raise NotFoundError(f"There is no protocol {name!r}.{cure}")
        files: Listing = getattr(self, folder)
        may_be_built_in = folder in ("protocols", "montages") and re.fullmatch(r"[\w-]+", name)
        return name if may_be_built_in and name not in files.paths else str(files[name])

    def check_inline(self, protocol: Mapping[str, Any]) -> None:
        """Refuse a protocol from a request if it holds code, or names a file of code."""
        features = protocol.get("features")
        tables = features.values() if isinstance(features, Mapping) else ()
        if protocol.get("code") or any(isinstance(t, Mapping) and t.get("python") for t in tables):
            raise ConfigError(
                "A protocol that is sent over HTTP cannot have Python code. Put it, with its code, "
                f"in {self.protocols.folder}, and give its id."
            )

    def new_model(self, name: str) -> Path:
        """Return the place for a new model, whose name must match `MODEL_NAME`."""
        assert re.fullmatch(MODEL_NAME, name)
        path = self.models.folder / f"{name.removesuffix('.npz')}.npz"
        if path.exists():
            raise ConflictError(f"There is a model {path.name} already. Choose another name.")
        check_writable(path)
        return path

    def _listing(self, noun: str, name: str, pattern: str) -> Listing:
        folder = self.out / name
        files = (path for path in sorted(folder.glob(pattern)) if path.is_file())
        shown = (path for path in files if path.name[0] != "." and path.suffix != ".checkpoint")
        return Listing(noun, folder, {path.name: path for path in shown})
