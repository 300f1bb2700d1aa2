"""Tables with a row for each volume: regions' BOLD signals, and confounds."""

import logging
import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.signal import Floats
from rtsource.io.tables import Table, read_table

logger = logging.getLogger(__name__)

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
FMRIPREP_CONFOUNDS = (*_MOTION, "csf", "white_matter")

# The other old names, such as RotX and WhiteMatter, differ only in their case and underscores.
_TRANSLATIONS_BEFORE_FMRIPREP_1_2 = {"x": "trans_x", "y": "trans_y", "z": "trans_z"}
_HEAD_RADIUS_MM = 50.0
_TIMES = ("time", "time_s", "time (s)", "onset", "seconds")
_COUNTERS = ("", "index", "volume", "vol", "scan", "tr", "t", "frame")
_UNSTEADY = ("non_steady_state_outlier", "NonSteadyStateOutlier")
_DISPLACEMENTS = ("framewise_displacement", "framewise displacement", "framewisedisplacement", "fd")
_WHOLE_BRAIN = ("global_signal", "globalsignal", "whole_brain", "brain")


def read_series(path: Path, column: str | None, tr_s: float) -> tuple[str, Floats]:
    """Return a region's name and its signal, with NaN for each gap.

    Unless it is named, the column is ``bold``, or the only one that is not a time or a counter.
    """
    table = read_table(path, header=None)
    for name in table.columns:
        if name.casefold() in _TIMES + _COUNTERS and name != column and table.is_numeric(name):
            _check_steps(table, name, tr_s)
    not_regions = _TIMES + _COUNTERS + _WHOLE_BRAIN
    signals = [
        name
        for name in table.columns
        if name.casefold() not in not_regions and table.is_numeric(name)
    ]
    if column is None and table.has("bold"):
        column = "bold"
    elif column is None and len(signals) == 1:
        column = signals[0]
    elif column is None and len(table.columns) == 1:
        column = table.columns[0]
    if column is None or not table.has(column):
        raise DataError(
            f"{path.name} has the columns {list_some(table.columns, 40)}."
            f"{suggest(column or '', table.columns)} Name the region's with `region=`, and give it "
            "one row for each volume."
        )
    _refuse_blank_rows(table)
    return column, table.numbers(column, allow_missing=True)


class Confounds(NamedTuple):
    """What a table of confounds tells about a scan.

    Attributes
    ----------
    confounds
        ``(n_volumes, n_confounds)``, to be regressed out.
    unsteady
        The number of volumes at the start in which the magnetisation has not settled.
    displacement_mm
        How far the head has moved since the volume before.
    """

    confounds: Floats | None = None
    unsteady: int = 0
    displacement_mm: Floats | None = None
    global_signal: Floats | None = None


def read_global_signal(path: Path) -> Floats | None:
    """Return the whole brain's signal from a table of regions, if it has that column."""
    return _global_signal(read_table(path, header=None))


def read_confounds(path: Path, patterns: Sequence[str] | None) -> Confounds:
    """Read the columns that match the patterns, such as ``trans_*``, and what else a table tells.

    Unless they are named, they are fMRIPrep's six of motion, CSF and white matter, or else all
    the columns. A first value may be missing, as that of a derivative is.
    """
    table = read_table(path, header=None)
    if patterns is None:
        names = _usual_confounds(table)
    else:
        names = _matching(table, patterns)
    confounds = np.empty((len(table.rows), len(names)))
    for column, name in enumerate(names):
        confounds[:, column] = _confound(table, name)
    marks = [table.numbers(name) for name in table.columns if name.startswith(_UNSTEADY)]
    return Confounds(
        confounds=confounds,
        unsteady=max((int(mark.argmax()) + 1 for mark in marks), default=0),
        displacement_mm=_displacement_mm(table),
        global_signal=_global_signal(table),
    )


def _by_current_name(table: Table) -> dict[str, str]:
    """Return the columns, by the lower-case names that fMRIPrep gives them today."""
    bare = {re.sub("[ _]", "", name.casefold()): name for name in table.columns}
    known = {name.replace("_", ""): name for name in FMRIPREP_CONFOUNDS}
    if "rotx" in bare:
        known |= _TRANSLATIONS_BEFORE_FMRIPREP_1_2
    return {known.get(key, name.casefold()): name for key, name in bare.items()}


def _usual_confounds(table: Table) -> list[str]:
    columns = _by_current_name(table)
    usual = [columns[name] for name in FMRIPREP_CONFOUNDS if name in columns]
    if not usual:
        others = (*_TIMES, *_COUNTERS, *_DISPLACEMENTS)
        return [name for name in table.columns if name.casefold() not in others]
    if len(usual) < len(FMRIPREP_CONFOUNDS):
        logger.warning("Of the usual confounds, %s has only %s.", table.path.name, list_some(usual))
    return usual


def _matching(table: Table, patterns: Sequence[str]) -> list[str]:
    names = []
    for pattern in patterns:
        found = [
            name
            for current, name in _by_current_name(table).items()
            if fnmatch(current, pattern.lower()) or fnmatch(name.lower(), pattern.lower())
        ]
        # A pattern that matches nothing is then refused as a missing column.
        names += found or [pattern]
    return list(dict.fromkeys(names))


def _confound(table: Table, name: str) -> Floats:
    series = table.numbers(name, allow_missing=True)
    n_missing = np.count_nonzero(np.isnan(series[1:]))
    if n_missing or len(series) < 2:
        raise DataError(
            f"{table.path.name} has no {name} at {n_missing} of its {len(series)} volumes. "
            "Choose other columns with `confounds=`."
        )
    if np.isnan(series[0]):
        series[0] = series[1:].mean()
    return series


def _displacement_mm(table: Table) -> Floats | None:
    """Return the framewise displacement of Power and others (2012), stated or else worked out."""
    for name in _DISPLACEMENTS:
        if table.has(name):
            return np.nan_to_num(table.numbers(name, allow_missing=True))
    columns = _by_current_name(table)
    if not all(name in columns for name in _MOTION):
        return None
    places = np.column_stack([table.numbers(columns[name], allow_missing=True) for name in _MOTION])
    steps = np.abs(np.nan_to_num(np.diff(places, axis=0, prepend=places[:1])))
    return steps @ np.repeat([1.0, _HEAD_RADIUS_MM], 3)


def _global_signal(table: Table) -> Floats | None:
    for name in _WHOLE_BRAIN:
        if table.has(name):
            series = table.numbers(name, allow_missing=True)
            return series if np.isfinite(series).all() else None
    return None


def _check_steps(table: Table, column: str, tr_s: float) -> None:
    steps = np.diff(table.numbers(column))
    step = tr_s if column.casefold() in _TIMES else steps.min(initial=np.inf)
    odd = np.flatnonzero(np.abs(steps - step) > 0.05 * step)
    if len(odd):
        raise DataError(
            f"{table.where(odd[0] + 1)}: {column} moves on by {steps[odd[0]]:g}, and the TR is "
            f"{tr_s:g} s ({len(odd)} of {len(steps)} steps differ). Correct `tr_s=`, or restore "
            "the missing volumes."
        )


def _refuse_blank_rows(table: Table) -> None:
    """In a single column a missing value is a blank line, and skipping it moves all the rest."""
    if len(table.columns) > 1:
        return
    table = read_table(table.path, header=False)
    steps = np.diff(table.lines)
    if not len(steps):
        return
    odd = np.flatnonzero(steps > steps.min())
    if len(odd):
        raise DataError(
            f"{table.where(odd[0])}: a blank line follows, one of {len(odd)} gaps among its "
            f"{len(table.rows)} rows. Fill in the missing volumes, or delete the lines if none is."
        )
