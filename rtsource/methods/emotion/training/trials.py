"""Labelled trials, from a table over any recordings or from DEAP's files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import field_validator

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.header import Header, Overrides
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats
from rtsource.io.recording import Contents, Recording
from rtsource.io.trials import (
    PERSON_COLUMNS,
    PLACE_COLUMNS,
    RatingSplit,
    Trial,
    TrialFile,
    TrialTable,
)
from rtsource.methods.emotion.maths.targets import MOST_CLASSES, RATING_CLASSES
from rtsource.methods.emotion.training import deap
from rtsource.methods.emotion.training.notes import Notes
from rtsource.store.opening import read_recording

MOST_COLUMNS = 64

_NO_LABELS = (*PLACE_COLUMNS, *PERSON_COLUMNS, "")
_CLASS_CODES = {-1, 0, 1, 2}
_LEEWAY_S = 0.01


class TrialChoice(Settings):
    """Which trials to read, and the scale of their ratings, which are high above its middle."""

    scale: tuple[float, float] = (1.0, 9.0)
    subject: str | None = None
    start_s: float | None = None
    stop_s: float | None = None

    @field_validator("scale")
    @classmethod
    def _rises(cls, scale: tuple[float, float]) -> tuple[float, float]:
        if scale[0] >= scale[1]:
            raise ValueError("give the lowest rating first, and then a higher one.")
        return scale


@dataclass(frozen=True)
class TrialSet:
    """Trials, and for each column whether it is a rating."""

    trials: Sequence[Trial]
    columns: Mapping[str, bool]
    is_deap: bool
    notes: Sequence[str]


def read_trials(
    path: Path,
    choice: TrialChoice | None = None,
    overrides: Overrides | None = None,
    progress: Progress = no_progress,
) -> TrialSet:
    """Read a table of trials, DEAP's folder or one of its files, and check every file now."""
    choice = choice or TrialChoice()
    notes = Notes()
    is_deap = deap.is_deap(path)
    read = _read_deap if is_deap else _read_table
    trials, columns = read(path, choice, overrides or Overrides(), notes, progress)
    if not trials or not columns:
        lack = "usable trial" if columns else "rating or class to train on"
        cure = (
            " ".join(notes)
            or "Add a column of ratings or classes, or check `start_s=` and `stop_s=`."
        )
        raise DataError(f"{path.name} has no {lack}. {cure}")
    return TrialSet(trials=trials, columns=columns, is_deap=is_deap, notes=tuple(notes))


def _read_table(
    path: Path, choice: TrialChoice, overrides: Overrides, notes: Notes, progress: Progress
) -> tuple[list[Trial], dict[str, bool]]:
    table = TrialTable(path, partial(read_recording, overrides=overrides))
    people = _choose_people(table.subjects, choice, path)
    columns, cells = _read_columns(table, choice, notes)
    trials = []
    outside = []
    for row, subject in enumerate(table.subjects):
        if subject not in people:
            continue
        progress("Reading", row / len(table.subjects))
        trial = table.trial(row)
        length_s = trial.source.open().duration_s
        if not 0 <= trial.start_s < trial.stop_s <= length_s + _LEEWAY_S:
            span = f"{trial.start_s:g} to {trial.stop_s:g} s of {trial.source.path.name}"
            outside.append(f"{trial.where} ({span}, which ends at {length_s:g} s)")
            continue
        span_s = _crop(trial.start_s, trial.stop_s, choice)
        if span_s is not None:
            classes = {name: own[row] for name, own in cells.items() if own[row]}
            trials.append(replace(trial, start_s=span_s[0], stop_s=span_s[1], classes=classes))
    notes.left_out("as empty, or past the start or the end of their recording", outside)
    return trials, columns


def _read_columns(
    trials: TrialTable, choice: TrialChoice, notes: Notes
) -> tuple[dict[str, bool], dict[str, list[str]]]:
    """Return whether each usable column is a rating, and its classes; blank where it has none."""
    table = trials.table
    names = [name for name in table.columns if name.casefold() not in _NO_LABELS]
    if len(names) > MOST_COLUMNS:
        raise DataError(
            f"{table.path.name} has {len(names)} ratings and classes, past the limit of "
            f"{MOST_COLUMNS}. Remove some."
        )
    columns = {}
    cells = {}
    places = [f"line {line}" for line in table.lines]
    for name in names:
        try:
            if not table.is_numeric(name):
                cells[name] = _word_classes(trials, name)
                columns[name] = False
                continue
            numbers = table.numbers(name, allow_missing=True)
            if _are_codes(name, numbers, choice):
                notes.add(f"The numbers of column {name} are read as classes, not as ratings.")
                cells[name] = ["" if np.isnan(code) else f"{code:g}" for code in numbers]
                columns[name] = False
            else:
                cells[name] = _split_ratings(name, numbers, places, choice, notes)
                columns[name] = True
        except DataError as error:
            notes.add(f"Column {name} is not trained. {error}")
    return columns, cells


def _word_classes(table: TrialTable, name: str) -> list[str]:
    cells = table.words(name)
    count = len(set(cells) - {""})
    if count > MOST_CLASSES:
        raise DataError(f"It has {count} classes, past the limit of {MOST_CLASSES}.")
    return cells


def _are_codes(name: str, numbers: Floats, choice: TrialChoice) -> bool:
    """Return whether a column's numbers stand for classes, as 0 and 1 do.

    Read as ratings, they would all be low.
    """
    values = set(numbers[np.isfinite(numbers)].tolist())
    if len(values) < 2 or not values <= _CLASS_CODES:
        return False
    if min(values) < choice.scale[0]:
        return True
    has_name_of_rating = name.casefold() in deap.RATINGS
    has_high_rating = max(values) > sum(choice.scale) / 2
    return not (has_name_of_rating or has_high_rating)


def _split_ratings(
    name: str, ratings: Floats, places: Sequence[str], choice: TrialChoice, notes: Notes
) -> list[str]:
    """Return each rating's class, low or high; blank if it is missing or outside the scale."""
    low, high = choice.scale
    inside = (low <= ratings) & (ratings <= high)
    strays = np.flatnonzero(~inside & ~np.isnan(ratings)).tolist()
    outside = [f"{places[n]} ({ratings[n]:g})" for n in strays]
    scale = f"outside the scale of {low:g} to {high:g}"
    if len(outside) > inside.sum():
        raise DataError(
            f"Most of its ratings are {scale}: {list_some(outside, 3)}. Give their scale with "
            "`scale=`, or write classes as words."
        )
    notes.left_out(f"of {name} alone, for a rating {scale}", outside)
    return RatingSplit(scale=choice.scale).classes(ratings, RATING_CLASSES)


def _read_deap(
    path: Path, choice: TrialChoice, overrides: Overrides, notes: Notes, progress: Progress
) -> tuple[list[Trial], dict[str, bool]]:
    files = deap.find_people(path)
    trials = []
    subjects = _choose_people(files, choice, path)
    for done, subject in enumerate(subjects):
        progress("Reading", done / len(subjects))
        file = files[subject]
        person = deap.read_person(file)
        recording = _deap_recording(file, overrides, person)
        recording.log_warnings()
        source = TrialFile(
            file, recording.signal.channels, partial(_deap_recording, file, overrides)
        )
        places = [f"{file.name} trial {number + 1}" for number in range(len(person.ratings))]
        cells = {}
        for name, ratings in zip(deap.RATINGS, person.ratings.T, strict=True):
            try:
                cells[name] = _split_ratings(name, ratings, places, choice, notes)
            except DataError as error:
                notes.add(f"Column {name} of {subject} is not trained. {error}")
        length_s = recording.duration_s / len(places)
        span_s = _crop(0.0, length_s - deap.BASELINE_S, choice)
        if span_s is None:
            continue
        for number, where in enumerate(places):
            start_s, stop_s = np.add(span_s, number * length_s + deap.BASELINE_S)
            classes = {name: own[number] for name, own in cells.items() if own[number]}
            trials.append(
                Trial(
                    source,
                    start_s,
                    stop_s,
                    condition="",
                    classes=classes,
                    subject=subject,
                    where=where,
                )
            )
    return trials, dict.fromkeys(deap.RATINGS, True)


def _deap_recording(
    path: Path, overrides: Overrides, person: deap.DeapPerson | None = None
) -> Recording:
    """Return a person's trials end to end, with a break between each two."""
    microvolts = (person or deap.read_person(path)).microvolts
    rows = microvolts.reshape(-1, microvolts.shape[2])
    width = microvolts.shape[2]
    header = Header(
        name=path.name,
        sfreq=deap.SIGNAL.sfreq,
        labels=deap.SIGNAL.channels,
        types=("EEG",) * width,
        units=("uV",) * width,
    )
    breaks = range(0, len(rows), microvolts.shape[1])
    contents = Contents(header, len(rows), lambda start, stop: rows[start:stop], breaks=breaks)
    return Recording.from_contents(contents, overrides, path)


def _choose_people(subjects: Iterable[str], choice: TrialChoice, path: Path) -> list[str]:
    known = list(dict.fromkeys(subjects))
    if choice.subject is not None and choice.subject not in known:
        raise ConfigError(
            f"{path.name} has no subject {choice.subject!r}.{suggest(choice.subject, known)} "
            f"Its subjects are: {list_some(known) or 'none'}."
        )
    return known if choice.subject is None else [choice.subject]


def _crop(start_s: float, stop_s: float, choice: TrialChoice) -> tuple[float, float] | None:
    """Return the part of a trial that lies within the chosen part of its recording, if any."""
    start_s = max(start_s, choice.start_s or 0.0)
    if choice.stop_s is not None:
        stop_s = min(stop_s, choice.stop_s)
    return (start_s, stop_s) if start_s < stop_s else None
