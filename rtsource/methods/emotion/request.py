"""Training through the HTTP API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from pydantic import Base64Bytes, ConfigDict, Field

from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.interface.arguments import Reader
from rtsource.interface.model import Model
from rtsource.interface.training import MOST_SESSIONS, TrainingRequest, with_options_of
from rtsource.io.tables import Table, read_table, write_table
from rtsource.methods.emotion.api import train_emotion
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.training.trials import TrialChoice


class RatedSession(Settings):
    """A session, and the table of its trials."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    session: str
    trials: Base64Bytes = Field(title="Table of trials")
    """A row for each trial: `onset` and `duration` in seconds, and its ratings or classes."""


# A montage can be a path, and a form has no control for a list of bands.
@with_options_of(train_emotion, EmotionTraining, TrialChoice, Reader, but=["montage", "bands_hz"])
class EmotionJob(TrainingRequest):
    """A decoder of ratings or classes, fitted to the trials of one person's sessions."""

    sessions_key: ClassVar[str] = "runs"
    session_entry: ClassVar[type[Settings]] = RatedSession

    runs: tuple[RatedSession, ...] = Field(min_length=1, max_length=MOST_SESSIONS)

    def session_ids(self) -> Sequence[str]:
        ids = [run.session for run in self.runs]
        if len(set(ids)) < len(ids):
            raise ConfigError(
                "A session is given twice, which would spoil the scores. Give it once."
            )
        return ids

    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        trials = []
        for run in self.runs:
            session = sessions[run.session]
            path = folder / f"Trials of {session.name}.txt"
            path.write_bytes(run.trials)
            table = read_table(path, required=("onset", "duration"))
            # HTTP takes no path, so a table's own column `eeg` is replaced.
            trials += [trial | {"eeg": session.resolve()} for trial in _trials_in(table)]
        columns = list(dict.fromkeys(name for trial in trials for name in trial))
        rows = [[trial.get(name) for name in columns] for trial in trials]
        write_table(folder / "trials.tsv", columns, rows)
        return train_emotion(folder / "trials.tsv", progress=progress, **self.options())


def _trials_in(table: Table) -> list[dict[str, object]]:
    """Return each row by column. Numbers are read here, since each table has its decimal mark."""
    trials: list[dict[str, object]] = [{} for _ in table.rows]
    for column in filter(None, table.columns):
        cells: Sequence[object] = table.texts(column)
        if table.is_numeric(column):
            cells = table.numbers(column, allow_missing=True).tolist()
        for trial, cell in zip(trials, cells, strict=True):
            trial[column.casefold()] = cell
    return trials
