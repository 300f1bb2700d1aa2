"""Tables with a row for each volume: regions' BOLD signals, and confounds."""

import logging
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.signal import Floats
from rtsource.io.tables import Table, read_table

logger = logging.getLogger(__name__)

FMRIPREP_CONFOUNDS = (
    *(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"),
    "csf",
    "white_matter",
)

_TIMES = ("time", "time_s", "time (s)", "onset", "seconds")
_COUNTERS = ("", "index", "volume", "vol", "scan", "tr", "t", "frame")
_UNSTEADY = "non_steady_state_outlier"
_DISPLACEMENTS = ("framewise_displacement", "framewisedisplacement", "fd")
_WHOLE_BRAIN = ("global_signal", "globalsignal", "whole_brain", "brain")


def read_series(path: Path, column: str | None, tr_s: float) -> tuple[str, Floats]:
    """Return a region's name and its signal, with NaN for each gap.

    Unless it is named, the column is ``bold``, or the only one that is not a time or a counter.
    """
    table = read_table(path, header=None)
    for name in table.columns:
        if name.casefold() in _TIMES + _COUNTERS and name != column and table.is_numeric(name):
            _check_steps(table, name, tr_s)
    signals = [
        n
        for n in table.columns
        if n.casefold() not in _TIMES + _COUNTERS + _WHOLE_BRAIN and table.is_numeric(n)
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
    """The attributes of a scan that its table of confounds gives."""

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
        usual = [name for name in FMRIPREP_CONFOUNDS if table.has(name)]
        if 0 < len(usual) < len(FMRIPREP_CONFOUNDS):
            logger.warning("Of the usual confounds, %s has only %s.", path.name, list_some(usual))
        others = (*_TIMES, *_COUNTERS, *_DISPLACEMENTS)
        names = usual or [name for name in table.columns if name.casefold() not in others]
    else:
        # A pattern that matches nothing is then refused as a missing column.
        found = (
            [n for n in table.columns if fnmatch(n.lower(), p.lower())] or [p] for p in patterns
        )
        names = list(dict.fromkeys(name for own in found for name in own))
    confounds = np.empty((len(table.rows), len(names)))
    for series, name in zip(confounds.T, names, strict=True):
        series[:] = table.numbers(name, allow_missing=True)
        if len(gaps := np.flatnonzero(np.isnan(series[1:]))) or len(series) < 2:
            raise DataError(
                f"{path.name} has no {name} at {len(gaps)} of its {len(series)} volumes. "
                "Choose other columns with `confounds=`."
            )
        series[0] = np.nan_to_num(series[0], nan=series[1:].mean())
    marks = [table.numbers(name) for name in table.columns if name.startswith(_UNSTEADY)]
    unsteady = max((int(mark.argmax()) + 1 for mark in marks), default=0)
    return Confounds(confounds, unsteady, _displacement_mm(table), _global_signal(table))


def _displacement_mm(table: Table) -> Floats | None:
    """Return the framewise displacement of Power and others (2012), on a head of 50 mm radius."""
    if name := next(filter(table.has, _DISPLACEMENTS), None):
        return np.nan_to_num(table.numbers(name, allow_missing=True))
    if not all(map(table.has, motion := FMRIPREP_CONFOUNDS[:6])):
        return None
    places = np.column_stack([table.numbers(name, allow_missing=True) for name in motion])
    steps = np.abs(np.nan_to_num(np.diff(places, axis=0, prepend=places[:1])))
    return steps @ np.repeat([1.0, 50.0], 3)


def _global_signal(table: Table) -> Floats | None:
    name = next(filter(table.has, _WHOLE_BRAIN), None)
    series = table.numbers(name, allow_missing=True) if name else None
    return series if series is not None and np.isfinite(series).all() else None


def _check_steps(table: Table, column: str, tr_s: float) -> None:
    steps = np.diff(table.numbers(column))
    step = tr_s if column.casefold() in _TIMES else steps.min(initial=np.inf)
    if len(odd := np.flatnonzero(np.abs(steps - step) > 0.05 * step)):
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
    if len(steps) and len(odd := np.flatnonzero(steps > steps.min())):
        raise DataError(
            f"{table.where(odd[0])}: a blank line follows, one of {len(odd)} gaps among its "
            f"{len(table.rows)} rows. Fill in the missing volumes, or delete the lines if none is."
        )
