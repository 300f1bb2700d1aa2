"""Training through the HTTP API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError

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
    models: int | None = Field(None, ge=1, le=MAX_MODELS, title="Number of states")
    """How many states to find, without labels. Leave it empty if you name the states."""
    state: dict[str, tuple[str, ...]] | None = Field(
        None,
        title="Or name the states",
        validate_default=True,
        json_schema_extra={"hint": "resting=rest\ntrying=feedback"},
    )
    """Each state's name, and the markers or the kinds of block in which it holds."""

    @field_validator("state")
    @classmethod
    def _in_place_of_a_number(cls, state: Any, info: ValidationInfo) -> Any:
        if "models" in info.data and (info.data["models"] is None) == (state is None):
            text = "give either the number of states or their names"
            raise PydanticCustomError("one_of_two", text)
        return state

    def session_ids(self) -> Sequence[str]:
        return self.sessions

    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        paths = list(sessions.values())
        return train_amica(
            paths, self.models, state=self.state, progress=progress, **self.options()
        )
