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

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(30, channels=["C3", "C4", "O1", "O2"], sfreq=125)
    >>> model = rtsource.train_amica(raw, 1, max_iter=5)
    >>> model.kind, model.channels
    ('amica', ('C3', 'C4', 'O1', 'O2'))
    >>> model.caveat
    'The AMICA model was trained on simulated EEG.'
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
        """Write the model to ``path``, for a session or :func:`load_model`."""
        self.file.save(path)
