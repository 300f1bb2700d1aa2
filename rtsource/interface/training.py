"""Training on recorded sessions, as the HTTP API asks for it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import ConfigDict, Field

from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.interface.model import Model

MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$"
MOST_SESSIONS = 200


class TrainingRequest(Settings):
    """The body of ``POST /jobs/KIND``. A method adds its own fields."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str = Field(pattern=MODEL_NAME)
    """Of the new model: letters, digits, `_`, `.` and `-`."""

    @abstractmethod
    def session_ids(self) -> Sequence[str]:
        """Return the sessions that it trains on."""

    @abstractmethod
    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        """Do the work, in a process of its own, which has ``folder`` for scratch files."""
