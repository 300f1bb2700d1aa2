"""A trained model, as Python programs hold it."""

import copy
from pathlib import Path
from typing import Any

from rtsource.io.model_file import ModelFile


class Model:
    """What a trainer or :func:`load_model` returns.

    Attributes
    ----------
    file
        Its manifest and its arrays.
    caveat
        What must be said wherever its output is shown; empty if nothing.
    """

    def __init__(self, file: ModelFile, caveat: str) -> None:
        self.file = file
        self.caveat = caveat

    def __repr__(self) -> str:
        return f"<Model {self.kind}, {len(self.channels)} channels, {self.provenance}>"

    @property
    def kind(self) -> str:
        """The name of the option that takes it."""
        return self.file.manifest.kind

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it needs."""
        return self.file.manifest.preprocessing.channels

    @property
    def provenance(self) -> str:
        """``recorded``, ``simulated`` or ``imported``."""
        return self.file.manifest.provenance

    @property
    def scores(self) -> dict[str, Any]:
        """The scores that ``rtsource inspect`` prints."""
        return copy.deepcopy(self.file.manifest.scores)

    def save(self, path: str | Path) -> None:
        """Write the model, for a session or :func:`load_model`."""
        self.file.save(path)
