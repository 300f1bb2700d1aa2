"""Outcomes from outside, such as a questionnaire's scores."""

import math
from pathlib import Path

from rtsource.core.errors import DataError, list_some
from rtsource.io.tables import read_table
from rtsource.study.scoring.dataset import OUTCOMES
from rtsource.study.study import Study

_MOST_OUTCOMES = 50


def import_outcomes(study: Study, path: Path) -> list[str]:
    """Log a table with a row for each participant, and return the names of its other columns.

    A blank cell is a missing value. A later table replaces the cells that it has.
    """
    table = read_table(path, required=("participant",))
    names = [name for name in table.columns if name.strip().casefold() != "participant"]
    if taken := [name for name in names if name in (*OUTCOMES, "arm", "sessions", "ended_early")]:
        raise DataError(f"The column {list_some(taken)} of {path.name} is taken. Rename it.")
    if not 0 < len(names) <= _MOST_OUTCOMES:
        raise DataError(f"{path.name} needs 1 to {_MOST_OUTCOMES} columns of outcomes. Check it.")
    columns = {name: table.numbers(name, allow_missing=True).tolist() for name in names}
    with study.changing():
        values: dict[str, dict[str, float | None]] = {}
        for row, code in enumerate(table.texts("participant")):
            if (who := study.participant(code).id) in values:
                raise DataError(
                    f"{table.where(row)} repeats {who}. Give each person one row, and each "
                    "occasion a column."
                )
            values[who] = {n: x[row] if math.isfinite(x[row]) else None for n, x in columns.items()}
        study.note("outcomes", reason=f"{list_some(names)} from {path.name}", values=values)
    return names
