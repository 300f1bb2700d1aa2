"""The trials of two conditions: from the markers in recordings, or from a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.io.recording import Recording
from rtsource.io.tables import Table, read_table

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Trial:
    """A stretch of a recording.

    Attributes
    ----------
    condition
        0 or 1; a contrast is the first less the second.
    group
        Trials of one group, such as windows of one film, count as one observation.
    """

    recording: Recording
    start_s: float
    stop_s: float
    condition: int
    subject: str = ""
    group: str = ""


@dataclass(frozen=True)
class Trials:
    """The names of two conditions, and their trials."""

    conditions: tuple[str, str]
    trials: Sequence[Trial]


def marker_trials(
    recordings: Sequence[Recording], conditions: tuple[str, str], window_s: Window | None = None
) -> Trials:
    """Return a trial for each marker of two labels: its own duration, or a window after it."""
    _check(conditions, window_s)
    labels = sorted({marker.label for each in recordings for marker in each.markers})
    for label in conditions:
        if label not in labels:
            raise DataError(
                f"There is no marker {label!r} in {list_some(each.name for each in recordings)}."
                f"{suggest(label, labels)} The markers are: {list_some(labels) or 'none'}."
            )
    trials = []
    for each in recordings:
        for marker in each.markers:
            if marker.label not in conditions:
                continue
            if window_s is None and not marker.duration_s:
                raise ConfigError(
                    f"The markers {marker.label!r} of {each.name} have no duration. Give the "
                    "seconds after each marker with --window FROM TO."
                )
            start_s, stop_s = np.add(marker.onset_s, window_s or (0, marker.duration_s))
            trials.append(Trial(each, start_s, stop_s, conditions.index(marker.label)))
    return Trials(conditions, trials)


def table_trials(
    path: Path,
    column: str,
    read: Callable[[Path], Recording],
    *,
    conditions: tuple[str, str] | None = None,
    split: float | None = None,
    window_s: Window | None = None,
) -> Trials:
    """Return the trials of a table with columns ``eeg``, ``onset`` and ``duration``.

    ``column`` holds classes, or ratings. A rating is high if it is above ``split``, by default the
    median. A row with a blank cell there is left out. ``read`` opens a recording.
    """
    _check(conditions, window_s)
    table = read_table(path, required=("eeg", "onset", "duration"))
    if conditions is None and table.is_numeric(column):
        conditions, classes = _split_ratings(table, column, split)
    elif split is not None:
        raise ConfigError(f"--split is for ratings, and column {column} is read as classes.")
    else:
        conditions, classes = _choose_classes(table, column, conditions)
    subjects, groups = (
        table.texts(name) if table.has(name) else [""] * len(classes)
        for name in ("subject", "group")
    )
    read, paths = cache(read), table.paths("eeg")
    onsets_s, durations_s = table.numbers("onset"), table.numbers("duration")
    trials = []
    for row in np.flatnonzero(classes >= 0).tolist():
        recording = read(paths[row].resolve())
        if durations_s[row] <= 0 or not 0 <= onsets_s[row] < recording.duration_s:
            raise DataError(
                f"{table.where(row)}: {durations_s[row]:g} s from {onsets_s[row]:g} s is not in "
                f"{recording.name}, which lasts {recording.duration_s:g} s. Give both in seconds."
            )
        start_s, stop_s = np.add(onsets_s[row], window_s or (0, durations_s[row]))
        trials.append(Trial(recording, start_s, stop_s, classes[row], subjects[row], groups[row]))
    return Trials(conditions, trials)


def _check(conditions: tuple[str, str] | None, window_s: Window | None) -> None:
    if conditions is not None and conditions[0] == conditions[1]:
        raise ConfigError(f"Both conditions are {conditions[0]!r}. Give two different ones.")
    if window_s is not None and not -np.inf < window_s[0] < window_s[1] < np.inf:
        raise ConfigError(f"--window {window_s[0]:g} {window_s[1]:g} must end after it starts.")


def _split_ratings(
    table: Table, column: str, split: float | None
) -> tuple[tuple[str, str], np.ndarray]:
    ratings = table.numbers(column, allow_missing=True)
    given = ratings[np.isfinite(ratings)]
    if split is None and len(given):
        # Where most ratings are the highest one, nothing lies above the median.
        split = min(np.median(given), given[given < given.max()].max(initial=given.min()))
    if split is None or not given.min() <= split < given.max():
        raise DataError(
            f"Column {column} of {table.path.name} has no ratings on both sides of the split. "
            "Choose another column, or a --split within its range."
        )
    names = f"{column} > {split:g}", f"{column} <= {split:g}"
    return names, np.where(np.isfinite(ratings), ratings <= split, -1)


def _choose_classes(
    table: Table, column: str, conditions: tuple[str, str] | None
) -> tuple[tuple[str, str], np.ndarray]:
    cells = table.classes(column)
    found = sorted({cell for cell in cells if cell.casefold() not in ("", "n/a")})
    if conditions is None and len(found) == 2:
        conditions = found[0], found[1]
    if conditions is None or not set(conditions) <= set(found):
        raise ConfigError(
            f"Column {column} of {table.path.name} holds {list_some(found) or 'nothing'}. "
            "Choose two of these with --conditions A B."
        )
    return conditions, np.array([conditions.index(c) if c in conditions else -1 for c in cells])
