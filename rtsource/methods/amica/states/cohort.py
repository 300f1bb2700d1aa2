"""The models and recordings of a cohort, opened for ``rtsource states``."""

from collections.abc import Sequence
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.header import Overrides
from rtsource.io.model_file import ModelFile, read_model
from rtsource.io.participants import Subject, read_participants
from rtsource.io.recording import Recording
from rtsource.io.tables import read_table
from rtsource.methods.amica.states.members import Member
from rtsource.store.model_inputs import hash_inputs
from rtsource.store.opening import read_recording

MOST_MEMBERS = 500


def read_members(
    cohort: Path,
    models: Path | None = None,
    overrides: Overrides | None = None,
    task: str | None = None,
) -> tuple[list[Member], list[str]]:
    """Return the participants of a table or a BIDS folder, and a warning if any has no model.

    Parameters
    ----------
    cohort
        A table has the columns ``subject`` and ``eeg``, and may have ``model`` and ``label``.
    models
        A folder of ``<subject>/model.npz`` or ``<subject>.npz``, for those whose row names none.
    """
    participants = read_participants(cohort, task)
    if len(participants) > MOST_MEMBERS:
        raise DataError(
            f"{cohort} has {len(participants):,} participants, and the limit is {MOST_MEMBERS}. "
            "Analyse a part of them."
        )
    if cohort.is_file():
        _check_table(cohort)
    paths = [_find_model(participant, models) for participant in participants]
    members = []
    absent = []
    for participant, path in zip(participants, paths, strict=True):
        if path is None:
            absent.append(participant.name)
        else:
            members.append(_open(participant, path, overrides))
    if not members:
        where = f"in {models}" if models else "in a table's column 'model', or under `models=`"
        raise ConfigError(
            f"No participant has a model {where}, such as {participants[0].name}/model.npz. "
            "Train them with 'rtsource cohort ... train amica', and give its folder as `models=`."
        )
    warnings = []
    if absent:
        warnings.append(f"Left out, for lack of a model: {list_some(absent)}.")
    return members, warnings


def _check_table(path: Path) -> None:
    table = read_table(path, required=("subject", "eeg"))
    seen: set[Path] = set()
    if table.has("label"):
        table.classes("label")  # this refuses labels that differ only in their letter case
    for row, recording in enumerate(table.paths("eeg")):
        if recording.resolve() in seen:
            raise DataError(f"{table.where(row)}: {recording.name} is listed twice. Remove a row.")
        seen.add(recording.resolve())


def _find_model(participant: Subject, folder: Path | None) -> Path | None:
    named = participant.values("model")
    if len(named) > 1:
        raise DataError(
            f"{participant.name} has {len(named)} models. Train one on all of their recordings."
        )
    if named:
        return Path(named[0])
    if folder is None:
        return None
    for stem in (participant.name, participant.name.removeprefix("sub-")):
        for path in (folder / stem / "model.npz", folder / f"{stem}.npz"):
            if path.is_file():
                return path
    return None


def _open(participant: Subject, model: Path, overrides: Overrides | None) -> Member:
    def cells(column: str) -> list[str]:
        found = (row.get(column, "") for row in participant.rows)
        return ["" if cell.casefold() == "n/a" else cell for cell in found]

    recordings = [read_recording(path, overrides) for path in cells("eeg")]
    file = read_model(model, "amica")
    _refuse_named_states(participant.name, file, recordings)
    return Member(
        name=participant.name,
        model=file,
        recordings=recordings,
        labels=cells("label"),
        tasks=cells("task"),
    )


def _refuse_named_states(name: str, model: ModelFile, recordings: Sequence[Recording]) -> None:
    """A model that was fitted to a recording's labels marks them out, whatever they mean."""
    if "verdict" not in model.manifest.details:
        return
    analysed = hash_inputs(recording.path for recording in recordings)
    if set(analysed.values()) & set(model.manifest.inputs.values()):
        raise DataError(
            f"The model of {name} was fitted to named states in the recordings that are to be "
            "analysed, so its clusters would pass their test whatever the labels meant. Train it "
            "without labels, or analyse other recordings."
        )
