"""Simulated runs in the forms that the trainers take: recordings and files."""

from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import ConfigError
from rtsource.io.recording import Recording
from rtsource.io.tables import write_table
from rtsource.simulate.participant import ParticipantSettings
from rtsource.simulate.run import SimulatedRun, simulate_run
from rtsource.store.exporting import export_recording

_FORMATS = ("fif", "edf")


@dataclass(frozen=True)
class SimulatedFiles:
    """A run's EEG, its BOLD, and the table that pairs them for ``train efp``."""

    eeg: Path
    bold: Path
    runs: Path


def as_recording(run: SimulatedRun, name: str = "the simulated participant") -> Recording:
    """Return the run's EEG, marked as simulated, with its states as markers."""
    return Recording.from_volts(
        run.signal, run.activity.eeg, name=name, markers=run.markers, simulated=True
    )


def write_run(settings: ParticipantSettings, duration_s: float, path: Path) -> SimulatedFiles:
    """Simulate a run, and write its EEG to ``path`` (FIF or EDF) and two tables beside it."""
    kind = path.suffix.casefold().removeprefix(".")
    if kind not in _FORMATS:
        raise ConfigError(f"Cannot tell the format of {path.name!r}. End it in .fif or .edf.")
    run = simulate_run(settings, duration_s)
    files = SimulatedFiles(
        eeg=path,
        bold=path.with_name(f"{path.stem}_bold.tsv"),
        runs=path.with_name(f"{path.stem}_runs.tsv"),
    )
    export_recording(as_recording(run, path.name), path, kind)
    volumes = [[round(value, 3)] for value in run.bold.tolist()]
    write_table(files.bold, ["simulated_amygdala"], volumes)
    write_table(files.runs, ["eeg", "bold"], [[files.eeg.name, files.bold.name]])
    return files
