"""A protocol's text from the editor: checking it, and saving it in the service's folder.

The text is always written to a file and read back as any protocol is. So what is checked is exactly
what a session would load, and no spelling of it can bring in Python code.
"""

import hashlib
import math
import tempfile
import threading
from pathlib import Path
from typing import Any

from rtsource.config.feature_checks import feature_mistakes
from rtsource.config.feature_tables import defined_features
from rtsource.config.files import read_config
from rtsource.config.load import load_config
from rtsource.config.protocol_checks import formulas
from rtsource.config.salvage import misspelt_features
from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, DataError, RtsourceError
from rtsource.core.files import check_writable, replacing
from rtsource.core.mistakes import Mistake, SettingsError
from rtsource.core.plain import plain
from rtsource.core.settings import Reply
from rtsource.methods.registry import method_of_feature
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.server.errors import ConflictError
from rtsource.server.library import Library
from rtsource.server.schema import PlannedBlock

_DRAFT_NAME = "The protocol"
_saving = threading.Lock()


class Review(Reply):
    """What a protocol's text comes to, as far as that is known without a cap."""

    mistakes: list[str] = []
    notes: list[str] = []
    """What only Set up can check, once the cap and the models are known."""
    trains: str = ""
    """The trained feature, in words."""
    blocks: list[PlannedBlock] | None = None
    """Null if a mistake keeps them from being worked out."""
    duration_s: float = 0.0
    """Of the blocks that have a duration."""


def review(text: str, library: Library) -> Review:
    """Return a text's mistakes and its timeline."""
    try:
        values = _read(text)
        library.check_inline(values)
        config = load_config(values)
    except SettingsError as error:
        return Review(mistakes=[str(mistake) for mistake in error.mistakes])
    except RtsourceError as error:
        return Review(mistakes=[str(error)])

    mistakes: list[Mistake] = [*feature_mistakes(config), *misspelt_features(values)]
    durations_s = [block.duration_s for block in config.schedule]
    return Review(
        mistakes=[str(mistake) for mistake in mistakes],
        notes=[] if mistakes else _notes(config),
        trains=_trained_in_words(config),
        blocks=[_planned(block) for block in config.schedule],
        duration_s=sum(filter(math.isfinite, durations_s)),
    )


def version_of(path: Path) -> str:
    """Return what tells one content of a file from another."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def save(text: str, name: str, replaces: str | None, library: Library) -> Path:
    """Write a protocol. One with mistakes is kept too, so that no work is lost.

    A file is only replaced by somebody who has read it as it is now, and ``replaces`` shows that.
    """
    try:
        values = _read(text)
    except (ConfigError, DataError):
        values = {}  # no session can load it either
    library.check_inline(values)

    with _saving:
        path = _place_for(name, library)
        if path.exists() and replaces is None:
            raise ConflictError(f"There is a protocol {path.name} already. Choose another name.")
        if path.exists() and replaces != version_of(path):
            raise ConflictError(
                f"{path.name} has been changed since you opened it. Save yours under another name, "
                "or open it again."
            )
        check_writable(path)
        with replacing(path) as draft:
            _write(text, draft)
    return path


def _place_for(name: str, library: Library) -> Path:
    """Names that differ only in letter case are one file on Windows and macOS, so here too."""
    wanted = f"{name.removesuffix('.toml')}.toml"
    for existing, path in library.protocols.paths.items():
        if existing.casefold() == wanted.casefold():
            return path
    return library.protocols.folder / wanted


def _write(text: str, path: Path) -> None:
    path.write_bytes(text.encode("utf-8", errors="replace"))


def _read(text: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="rtsource-draft-") as folder:
        path = Path(folder) / _DRAFT_NAME
        _write(text, path)
        values, _ = read_config(path)
    return values


def _planned(block: ScheduledBlock) -> PlannedBlock:
    return PlannedBlock(
        kind=block.kind,
        name=block.name,
        duration_s=plain(block.duration_s),
        instruction=block.instruction,
    )


def _trained_in_words(config: Config) -> str:
    if config.feedback.plugin:
        return f"The plug-in {config.feedback.plugin} decides the feedback."
    if config.blocks and not any(block.kind in SCORED_KINDS for block in config.schedule):
        return "It gives no feedback."
    ways = []
    for block in config.scored_blocks():
        feedback = block.feedback_under(config.feedback)
        ways.append(f"{Formula(feedback.feature).label} {feedback.direction}")
    return f"It trains {' and '.join(dict.fromkeys(ways))}."


def _notes(config: Config) -> list[str]:
    """Say which features the file does not define itself."""
    if config.stages or config.feedback.plugin:
        return []
    own = {*defined_features(config), *config.personal}
    read = [name for each in formulas(config.feedback).values() for name in each.inputs]
    notes = []
    for name in dict.fromkeys([*config.trained_features, *read]):
        if name in own:
            continue
        method = method_of_feature(name)
        if method is None:
            notes.append(f"Nothing in this file defines {name}. Check its spelling.")
        elif method.model:
            notes.append(f"{name} needs a model ({method.model.title}). Choose one in Set up.")
    return notes
