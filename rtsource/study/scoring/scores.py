"""Entering scores from outside, such as a questionnaire's, from a table or from a form."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from rtsource.core.errors import ConfigError, DataError, RtsourceError, list_some, suggest
from rtsource.io.tables import Table, read_table
from rtsource.io.text import is_number
from rtsource.study.ledger.design import AFTER, MOST_OUTCOMES, is_reserved, spelt_as_in
from rtsource.study.ledger.entries import Entry
from rtsource.study.scoring.outcomes import Measure, clinical_outcomes
from rtsource.study.study import Study, checked_reason

logger = logging.getLogger(__name__)

REMOVE = "remove"
"""What a cell says to take back a score that was entered by mistake."""

_PARTICIPANT = "participant"
_TIME = "time"
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_NO_SCORE = ("n/a", "na", "nan", REMOVE)
_OTHER_NAMES_OF_TIMES = ("baseline", "pre", "post", "follow-up", "t0", "t1", "t2", "t3")
_MOST_NAME = 100
_LARGEST_SCORE = 1e12


class Score(NamedTuple):
    """One score to enter. A ``value`` of None removes the one that is stored."""

    participant: str
    outcome: str
    time_point: str
    value: float | None


@dataclass
class Entered:
    """What entering some scores did.

    Attributes
    ----------
    outcomes
        Those that the scores were of, as the study spells them.
    added, unchanged
        How many scores were new, and how many were stored already.
    corrected
        A line about each score that was replaced or removed.
    ignored
        A line about each column or person that was not taken.
    """

    outcomes: list[str] = field(default_factory=list)
    added: int = 0
    unchanged: int = 0
    corrected: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def import_scores(study: Study, path: Path, note: str = "") -> Entered:
    """Log a table that has a row for each participant and time point.

    A blank cell changes nothing. A column of words is taken for remarks, and is not stored.
    """
    table = read_table(path, required=(_PARTICIPANT,))
    with study.changing():
        columns, remarks = _sort_columns(study, table)
        scores = list(_scores_in(study, table, columns))
        entered = _enter(study, scores, source=path.name, note=note)
    ignored = [f"the column {name}, which holds remarks" for name in remarks]
    return replace(entered, ignored=ignored + entered.ignored)


def enter_scores(study: Study, scores: Sequence[Score], note: str = "") -> Entered:
    """Log scores that were typed in."""
    with study.changing():
        for score in scores:
            study.unerased(score.participant)
        return _enter(study, scores, source="a form", note=note)


def _sort_columns(study: Study, table: Table) -> tuple[list[str], list[str]]:
    """Return the columns of outcomes, and those of remarks."""
    known = clinical_outcomes(study)
    outcomes = []
    remarks = []
    for number, name in enumerate(table.columns):
        if name.casefold() == _PARTICIPANT or (name.casefold() == _TIME and _has_times(table)):
            continue
        cells = [row[number] for row in table.rows if row[number]]
        if not name:
            # The first column may be the row numbers that R and pandas write.
            if number > 0 and cells:
                raise DataError(f"Column {number + 1} of {table.path.name} has no name. Name it.")
        elif spelt_as_in(name, known) or _holds_scores(name, cells):
            outcomes.append(name)
        elif cells and not _has_times(table) and _are_time_points(study, cells):
            # As remarks they would be passed over, and every score taken for one after treatment.
            raise DataError(
                f"The column {name} of {table.path.name} seems to hold time points. Call it "
                f"'time', and use {list_some(study.clinical.time_points)}."
            )
        elif cells:
            remarks.append(name)
    if not outcomes:
        raise DataError(
            f"{table.path.name} has no column of numbers. Give each outcome a column of its own, "
            "beside 'participant'."
        )
    return outcomes, remarks


def _holds_scores(name: str, cells: Sequence[str]) -> bool:
    """One slip of the pen among numbers must be refused, and not make the column one of remarks."""
    if name.casefold() in _REMARKS:
        return False
    n_numbers = sum(map(is_number, cells))
    n_words = sum(not is_number(cell) and cell.casefold() not in _NO_SCORE for cell in cells)
    return n_numbers > 0 and n_numbers >= n_words


def _are_time_points(study: Study, cells: Sequence[str]) -> bool:
    names = [*study.clinical.time_points, *_OTHER_NAMES_OF_TIMES]
    return all(spelt_as_in(cell, names) for cell in cells)


def _has_times(table: Table) -> bool:
    """A column ``time`` of numbers is an outcome, such as a reaction time."""
    return table.has(_TIME) and not table.is_numeric(_TIME)


def _scores_in(study: Study, table: Table, columns: Sequence[str]) -> Iterator[Score]:
    time_points = table.texts(_TIME) if _has_times(table) else [""] * len(table.rows)
    values = {name: _values_of(table, name) for name in columns}
    rows_of: dict[tuple[str, str, str], int] = {}
    for row, code in enumerate(table.texts(_PARTICIPANT)):
        own = {name: column[row] for name, column in values.items() if row in column}
        if not own and study.find(code) is None:
            continue  # a list of everybody who was screened has such rows
        try:
            who = study.participant(code).id
            time_point = _time_point(study, time_points[row])
        except RtsourceError as error:
            raise DataError(f"{table.where(row)}: {error}") from None
        for name, value in own.items():
            first = rows_of.setdefault((who, name, time_point), row)
            if first != row:
                raise DataError(
                    f"{table.where(row)} repeats {who}, who has a score of {name} on line "
                    f"{table.lines[first]}. Give each person one row for each time point, and "
                    "name that in a column 'time'."
                )
            yield Score(participant=who, outcome=name, time_point=time_point, value=value)


def _values_of(table: Table, name: str) -> dict[int, float | None]:
    """Return a column's scores by their rows, with None for one that is to be removed."""
    cells = table.texts(name)
    removed = {row for row, cell in enumerate(cells) if cell.casefold() == REMOVE}
    rows = tuple(("" if row in removed else cell,) for row, cell in enumerate(cells))
    numbers = replace(table, columns=(name,), rows=rows).numbers(name, allow_missing=True)
    values: dict[int, float | None] = dict.fromkeys(removed)
    for row, number in enumerate(numbers.tolist()):
        if math.isfinite(number):
            values[row] = number
    return values


def _time_point(study: Study, text: str) -> str:
    known = study.clinical.time_points
    spelt = spelt_as_in(text or AFTER, known)
    if spelt is None:
        raise ConfigError(
            f"{text!r} is no time point of this study.{suggest(text, known)} Use "
            f"{list_some(known)}, or first declare it as a follow-up."
        )
    return spelt


def _enter(study: Study, scores: Sequence[Score], *, source: str, note: str) -> Entered:
    """Log those of the scores that change something, as one entry."""
    names = _spellings(study, [score.outcome for score in scores])
    entered = Entered(outcomes=list(dict.fromkeys(names.values())))
    changes: dict[str, Entry] = {}
    for score in scores:
        person = study.participant(score.participant)
        if person.erased:
            entered.ignored.append(f"the scores of {person.id}, who was erased")
            continue
        outcome = names[score.outcome]
        time_point = _time_point(study, score.time_point)
        what = f"{outcome} of {person.id} ({time_point})"
        if score.value is not None and not abs(score.value) < _LARGEST_SCORE:
            raise DataError(f"{what} is {score.value:g}, which is no score. Correct it.")
        old = person.scores.get((outcome, time_point))
        if score.value == old:
            entered.unchanged += 1
            continue
        if old is None:
            entered.added += 1
        else:
            new = "nothing" if score.value is None else f"{score.value:g}"
            entered.corrected.append(f"{what}, from {old:g} to {new}")
        own = changes.setdefault(person.id, {"changes": []})
        own["changes"].append([outcome, time_point, score.value])
        if note:
            own["note"] = checked_reason(note)
    entered.ignored = list(dict.fromkeys(entered.ignored))
    if changes:
        reason = f"{list_some(entered.outcomes)} from {source}"
        study.note("outcomes", reason=reason, scores=changes)
        _warn_of_consequences(study, entered)
    return entered


def _spellings(study: Study, names: Sequence[str]) -> dict[str, str]:
    """Return each name as the study spells it. A new one keeps its first spelling."""
    known = list(clinical_outcomes(study))
    time_points = study.clinical.time_points
    at_times = [Measure(name, time_point).name for name in known for time_point in time_points]
    spellings = {}
    for name in dict.fromkeys(names):
        spelt = spelt_as_in(name, known)
        if spelt is None:
            if is_reserved(name) or spelt_as_in(name, at_times) or not 0 < len(name) <= _MOST_NAME:
                raise DataError(f"The name {name[:_MOST_NAME]!r} is taken or too long. Rename it.")
            spelt = name
            known.append(name)
        spellings[name] = spelt
    if len(known) > MOST_OUTCOMES:
        raise DataError(
            f"A study takes {MOST_OUTCOMES} outcomes, and this would make {len(known)}. Give a "
            "questionnaire's totals, and not each of its items."
        )
    return spellings


def _warn_of_consequences(study: Study, entered: Entered) -> None:
    directions = clinical_outcomes(study)
    for name in entered.outcomes:
        if name in directions and directions[name] is None:
            logger.warning(
                "Nobody has said which way %s is better, so the report will name no better arm "
                "for it.%s Declare that with 'rtsource study declare'.",
                name,
                suggest(name, study.clinical.outcomes),
            )
    if study.unblinded:
        logger.warning("The study is unblinded, so its report will say that these came later.")
