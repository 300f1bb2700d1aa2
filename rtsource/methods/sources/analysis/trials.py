"""The trials of two conditions: from the markers in recordings, or from a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.events import markers_named
from rtsource.io.recording import Recording
from rtsource.io.tables import Table
from rtsource.io.trials import RatingSplit, Trial, TrialFile, TrialTable

Window = tuple[float, float]


@dataclass(frozen=True)
class Trials:
    """The names of two conditions, and their trials. A contrast is the first less the second."""

    conditions: tuple[str, str]
    trials: Sequence[Trial]


def marker_trials(
    recordings: Sequence[Recording], conditions: tuple[str, str], window_s: Window | None = None
) -> Trials:
    """Return a trial for each marker of two labels: its own duration, or a window after it."""
    _check(conditions, window_s)
    labels = sorted({marker.label for each in recordings for marker in each.markers})
    for label in conditions:
        if not any(markers_named(each.markers, [label]) for each in recordings):
            raise DataError(
                f"There is no marker {label!r} in {list_some(each.name for each in recordings)}."
                f"{suggest(label, labels)} The markers are: {list_some(labels) or 'none'}."
            )
    trials = []
    for each in recordings:
        source = TrialFile.of(each)
        for marker in markers_named(each.markers, conditions):
            if window_s is None and not marker.duration_s:
                raise ConfigError(
                    f"The markers {marker.label!r} of {each.name} have no duration. Give the "
                    "seconds after each marker with `window_s=`."
                )
            start_s, stop_s = np.add(marker.onset_s, window_s or (0, marker.duration_s))
            trials.append(Trial(source, start_s, stop_s, marker.label))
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
    table = TrialTable(path, read)
    if conditions is None and table.table.is_numeric(column):
        conditions, classes = _split_ratings(table.table, column, RatingSplit(split))
    elif split is not None:
        raise ConfigError(f"`split=` is for ratings, and column {column} is read as classes.")
    else:
        classes = table.words(column)
        conditions = _choose_classes(classes, conditions, f"Column {column} of {path.name}")
    trials = []
    for row, condition in enumerate(classes):
        if condition not in conditions:
            continue
        trial = table.trial(row)
        recording = trial.source.open()
        duration_s = trial.stop_s - trial.start_s
        if duration_s <= 0 or not 0 <= trial.start_s < recording.duration_s:
            raise DataError(
                f"{table.table.where(row)}: {duration_s:g} s from {trial.start_s:g} s is not in "
                f"{recording.name}, which lasts {recording.duration_s:g} s. Give both in seconds."
            )
        start_s, stop_s = np.add(trial.start_s, window_s or (0, duration_s))
        trials.append(replace(trial, start_s=start_s, stop_s=stop_s, condition=condition))
    return Trials(conditions, trials)


def _check(conditions: tuple[str, str] | None, window_s: Window | None) -> None:
    if conditions is not None and conditions[0] == conditions[1]:
        raise ConfigError(f"Both conditions are {conditions[0]!r}. Give two different ones.")
    if window_s is not None and not -np.inf < window_s[0] < window_s[1] < np.inf:
        raise ConfigError(f"`window_s=` {window_s[0]:g} {window_s[1]:g} must end after it starts.")


def _split_ratings(
    table: Table, column: str, split: RatingSplit
) -> tuple[tuple[str, str], list[str]]:
    """Return the names of the high and the low condition, and each row's."""
    ratings = table.numbers(column, allow_missing=True)
    threshold = split.threshold(ratings)
    high = f"{column} > {threshold:g}"
    low = f"{column} <= {threshold:g}"
    classes = split.classes(ratings, (low, high))
    if high not in classes or low not in classes:
        raise DataError(
            f"Column {column} of {table.path.name} has no ratings on both sides of the split. "
            "Choose another column, or `split=` within its range."
        )
    return (high, low), classes


def _choose_classes(
    classes: Sequence[str], conditions: tuple[str, str] | None, where: str
) -> tuple[str, str]:
    found = sorted(set(classes) - {""})
    if conditions is None and len(found) == 2:
        conditions = found[0], found[1]
    if conditions is None or not set(conditions) <= set(found):
        raise ConfigError(
            f"{where} holds {list_some(found) or 'nothing'}. Choose two with `conditions=`."
        )
    return conditions
