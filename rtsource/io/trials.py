"""Trials: labelled stretches of recordings, and the table that lists them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.io.tables import read_table

PLACE_COLUMNS = ("eeg", "onset", "duration")
PERSON_COLUMNS = ("subject", "group")

_MISSING = ("", "n/a", "na", "nan")


@dataclass(frozen=True, eq=False)
class TrialFile:
    """A recording, which need not be open until its trials' turn comes."""

    path: Path
    channels: tuple[str, ...]
    open: Callable[[], Recording]

    @classmethod
    def of(cls, recording: Recording) -> "TrialFile":
        """Wrap a recording that is open."""
        return cls(
            path=recording.path or Path(recording.name),
            channels=recording.signal.channels,
            open=lambda: recording,
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A stretch of a recording, in seconds from its start.

    Attributes
    ----------
    condition, classes
        Its one class; or where it is labelled in several ways, its class in each column.
    group
        Trials of one group, such as windows of one film, count as one observation.
    where
        Its place in a table, for messages.
    press_s
        When the participant said that the condition had set in; None if that is missing.
    """

    source: TrialFile
    start_s: float
    stop_s: float
    condition: str = ""
    classes: Mapping[str, str] = field(default_factory=dict)
    subject: str = ""
    group: str = ""
    where: str = ""
    press_s: float | None = None

    @property
    def onset_s(self) -> float:
        """The press, or the start if there is none."""
        return self.start_s if self.press_s is None else self.press_s


class TrialTable:
    """A table of trials, with the columns ``eeg``, ``onset`` and ``duration``.

    It may have ``subject`` and ``group`` too. Its other columns are ratings or classes.

    Parameters
    ----------
    read
        Opens a recording.
    """

    def __init__(self, path: Path, read: Callable[[Path], Recording]) -> None:
        table = read_table(path, required=PLACE_COLUMNS)
        self.table = table
        blank = [""] * len(table.rows)
        self.subjects = table.classes("subject") if table.has("subject") else blank
        self._groups = table.classes("group") if table.has("group") else blank
        if any(self.subjects) and not all(self.subjects):
            raise DataError(f"{table.where(self.subjects.index(''))} has no subject. Fill it in.")
        self._paths = table.paths("eeg")
        self._starts_s = table.numbers("onset")
        self._stops_s = self._starts_s + table.numbers("duration")
        self._file = cache(lambda file: TrialFile.of(read(file)))

    def trial(self, row: int) -> Trial:
        """Return a row's trial, with no class yet. Its recording is opened, once."""
        return Trial(
            source=self._file(self._paths[row].resolve()),
            start_s=self._starts_s[row],
            stop_s=self._stops_s[row],
            subject=self.subjects[row],
            group=self._groups[row],
            where=f"line {self.table.lines[row]}",
        )

    def words(self, column: str) -> list[str]:
        """Return a column's classes; blank where it has none."""
        return ["" if cell.casefold() in _MISSING else cell for cell in self.table.classes(column)]


@dataclass(frozen=True)
class RatingSplit:
    """A rating is high above ``at``, else above the middle of ``scale``, else above the median."""

    at: float | None = None
    scale: tuple[float, float] | None = None

    def threshold(self, ratings: Floats) -> float:
        """Return the highest rating that is low. Missing ratings are NaN."""
        if self.at is not None:
            return self.at
        if self.scale:
            return sum(self.scale) / 2
        given = ratings[np.isfinite(ratings)]
        if not len(given):
            return np.nan
        # Where most ratings are the highest one, nothing lies above the median.
        second_highest = given[given < given.max()].max(initial=given.min())
        return min(np.median(given), second_highest)

    def classes(self, ratings: Floats, low_and_high: tuple[str, str]) -> list[str]:
        """Return each rating's class; blank if it is missing, or outside the scale."""
        lowest, highest = self.scale or (-np.inf, np.inf)
        threshold = self.threshold(ratings)
        low, high = low_and_high
        classes = []
        for rating in ratings:
            if not lowest <= rating <= highest:
                classes.append("")
            elif rating > threshold:
                classes.append(high)
            else:
                classes.append(low)
        return classes
