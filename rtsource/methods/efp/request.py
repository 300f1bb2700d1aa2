"""Training through the HTTP API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from pydantic import Base64Bytes, ConfigDict, Field, PositiveFloat

from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.interface.arguments import Reader
from rtsource.interface.model import Model
from rtsource.interface.training import MOST_SESSIONS, TrainingRequest, with_options_of
from rtsource.io.tables import write_table
from rtsource.methods.efp.api import train_efp
from rtsource.methods.efp.maths.validation import Validation
from rtsource.methods.efp.training.settings import EfpTraining

_GZIP = b"\x1f\x8b"
_NIFTI = b"n+1"


class EfpRun(Settings):
    """A session that was recorded in the scanner, and a region's BOLD signal from that scan."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    session: str
    bold: Base64Bytes = Field(title="BOLD time course")
    """The bytes of a text file with a row for each volume."""
    onset_s: float | None = Field(
        None, title="First volume at second", json_schema_extra={"hint": "By triggers, or 0"}
    )
    """The first volume's time in the session; by default, from its triggers, or else 0."""


# A region or a montage can be a path.
@with_options_of(train_efp, EfpTraining, Validation, Reader, but=["region", "montage"])
class EfpJob(TrainingRequest):
    """A finger-print, fitted to one person's runs."""

    sessions_key: ClassVar[str] = "runs"
    session_entry: ClassVar[type[Settings]] = EfpRun

    runs: tuple[EfpRun, ...] = Field(min_length=1, max_length=MOST_SESSIONS)
    tr_s: PositiveFloat = Field(title="Repetition time in seconds")
    column: str | None = Field(
        None, title="The region's column", json_schema_extra={"hint": "If the tables have several"}
    )
    """The region's column, if the files have several."""
    simulated: bool = Field(
        False, title="The BOLD signal is made up, so mark the model as simulated"
    )
    """Marks the model as simulated, because the BOLD signal is made up."""

    def session_ids(self) -> Sequence[str]:
        ids = [run.session for run in self.runs]
        if len(set(ids)) < len(ids):
            raise ConfigError(
                "A session is given twice, which would spoil the scores. Give it once."
            )
        for run in self.runs:
            if run.bold.startswith(_GZIP) or run.bold[344:347] == _NIFTI:
                raise ConfigError(
                    f"The BOLD file of {run.session} is an image or is compressed. Give a table of "
                    "the region's signal, or train on images with 'rtsource train efp'."
                )
        return ids

    def train(self, sessions: Mapping[str, Path], folder: Path, progress: Progress) -> Model:
        rows = []
        for run in self.runs:
            table = folder / f"BOLD of {sessions[run.session].name}.txt"
            table.write_bytes(run.bold)
            rows.append([sessions[run.session].resolve(), table.name, run.onset_s])
        write_table(folder / "runs.tsv", ["eeg", "bold", "onset"], rows)
        return train_efp(
            folder / "runs.tsv",
            tr_s=self.tr_s,
            region=self.column,
            simulated=self.simulated,
            progress=progress,
            **self.options(),
        )
