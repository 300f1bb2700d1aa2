"""Which entries of a study's log were made once its arms were known."""

from collections.abc import Sequence
from datetime import datetime

from rtsource.study.ledger.entries import Entry


def time_of(entry: Entry) -> datetime:
    """Return when an entry was made."""
    return datetime.fromisoformat(entry["time"])


def after_unblinding(log: Sequence[Entry]) -> set[int]:
    """Return the indexes of the entries that were made after the whole study was unblinded."""
    unblindings = [index for index, entry in enumerate(log) if entry["kind"] == "unblinded"]
    return {
        index
        for index in range(len(log))
        if any(_follows(log, index, unblinding) for unblinding in unblindings)
    }


def _follows(log: Sequence[Entry], index: int, other: int) -> bool:
    """Return whether one entry was made after another.

    The log's order says so, since clocks can be wrong. But an entry that was merged in from another
    machine stands after entries that it never knew of. Between those, only their times can tell.
    """
    first, second = sorted([index, other])
    merged = log[second].get("merged")
    knew_of_the_first = (
        merged is None or first < merged["after"] or log[first].get("merged") == merged
    )
    if knew_of_the_first:
        return index > other
    return time_of(log[index]) >= time_of(log[other])
