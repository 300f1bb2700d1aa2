"""A participant, as the analysis takes one."""

from collections.abc import Sequence
from dataclasses import dataclass

from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording


@dataclass(frozen=True, eq=False)
class Member:
    """An AMICA model, and the recordings to describe its states by.

    Attributes
    ----------
    labels
        For each recording, the period that it is as a whole, or ``""`` if its markers tell.
    tasks
        For each recording, the period that it is if no recording has markers that tell.
    """

    name: str
    model: ModelFile
    recordings: Sequence[Recording]
    labels: Sequence[str] = ()
    tasks: Sequence[str] = ()
