"""The work of the jobs. It runs in their processes, so its heavy imports are inside it."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from rtsource.core.progress import Progress

REPORT_FILE = "report.html"


def train_states(
    sessions: Sequence[Path], n_models: int, out: Path, folder: Path, progress: Progress
) -> None:
    """Fit an AMICA model to sessions."""
    from rtsource.io.recordings import read_recording
    from rtsource.train.amica import AmicaTraining, train_amica

    recordings = [read_recording(session) for session in sessions]
    train_amica(recordings, AmicaTraining(models=n_models), progress).save(out)


def train_print(
    runs: Sequence[tuple[Path, bytes, float | None]],
    tr_s: float,
    out: Path,
    folder: Path,
    progress: Progress,
) -> None:
    """Fit an EFP model to runs: each a session, its BOLD table, and the first volume's time."""
    from rtsource.core.settings import parse_settings
    from rtsource.io.tables import write_table
    from rtsource.train.efp import train_efp
    from rtsource.train.efp_inputs import read_scans
    from rtsource.train.efp_settings import EfpTraining

    rows = []
    for session, bold, onset_s in runs:
        table = folder / f"BOLD of {session.name}.txt"
        table.write_bytes(bold)
        rows.append([str(session.resolve()), table.name, "" if onset_s is None else onset_s])
    write_table(folder / "runs.tsv", ["eeg", "bold", "onset"], rows)
    found = read_scans(folder / "runs.tsv", tr_s=tr_s, progress=progress)
    settings = parse_settings(EfpTraining, {"tr_s": tr_s, "region": found.region}, "The request")
    train_efp(found.scans, settings, progress=progress).save(out)


def export(session: Path, format: str, folder: Path, progress: Progress) -> None:
    """Leave one file in ``folder``: the export, or an archive if that is several files."""
    from rtsource.io.export import export_session

    parts = folder / "parts"
    name = session.name if format == "bids" else f"{session.name}.{format}"
    export_session(session, parts / name, format, progress)
    written = list(parts.iterdir())
    if len(written) == 1 and written[0].is_file():
        written[0].replace(folder / name)
    else:
        progress("Packing", 1.0)
        shutil.make_archive(str(folder / f"{session.name}-{format}"), "zip", parts)
    shutil.rmtree(parts)


def report(path: Path, folder: Path, progress: Progress) -> None:
    """Write the report of a session, a model or a study."""
    from rtsource.report.any import report_of

    report_of(path, progress).save(folder / REPORT_FILE)
