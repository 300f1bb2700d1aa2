"""Training through the HTTP API."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import Field

from rtsource.core.progress import Progress
from rtsource.interface.arguments import Reader
from rtsource.interface.model import Model
from rtsource.interface.training import MOST_SESSIONS, TrainingRequest, with_options_of
from rtsource.methods.amica.api import train_amica
from rtsource.methods.amica.maths.model import MAX_MODELS
from rtsource.methods.amica.training.settings import AmicaTraining


@with_options_of(train_amica, AmicaTraining, Reader, but=["montage"])  # it can be a path
class AmicaJob(TrainingRequest):
    """A model of brain states, fitted to recorded sessions of one cap."""

    sessions: tuple[str, ...] = Field(min_length=1, max_length=MOST_SESSIONS)
    models: int = Field(ge=1, le=MAX_MODELS, title="Number of states")
    """The number of states."""

    def session_ids(self) -> Sequence[str]:
        return self.sessions

    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        paths = list(sessions.values())
        return train_amica(paths, self.models, progress=progress, **self.options())
