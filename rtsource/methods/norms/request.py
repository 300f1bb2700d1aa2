"""Making norms through the HTTP API."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import Field

from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.interface.arguments import Reader, settings_from
from rtsource.interface.model import Model
from rtsource.interface.training import MOST_SESSIONS, TrainingRequest, with_options_of
from rtsource.methods.norms.api import train_norms
from rtsource.methods.norms.file import caveat
from rtsource.methods.norms.settings import Age, NormsTraining
from rtsource.methods.norms.training import train
from rtsource.methods.norms.training.people import Entry


class RestingSession(Settings):
    """One person's recorded session."""

    model_config = TrainingRequest.model_config

    session: str
    """Its id."""
    age: Age | None = Field(None, title="Age in years")
    """Give everybody's, or nobody's."""


@with_options_of(train_norms, NormsTraining)
class NormsJob(TrainingRequest):
    """Norms from the resting sessions of eight people or more, on one cap and one amplifier."""

    session_entry = RestingSession

    sessions: tuple[RestingSession, ...] = Field(min_length=1, max_length=MOST_SESSIONS)

    def session_ids(self) -> Sequence[str]:
        return [each.session for each in self.sessions]

    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        entries = [Entry(sessions[each.session], age=each.age) for each in self.sessions]
        settings = settings_from(NormsTraining, self.options())
        file = train.train_norms(entries, Reader(), settings, progress)
        return Model(file, caveat(file.manifest))
