"""Whose EEG the bench plays: the lab's own recordings, or public ones."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.progress import Progress
from rtsource.datasets.fetch import CREDITS, TERMS, fetch_files, files_matching
from rtsource.interface.arguments import RawLike, RawsLike, Reader
from rtsource.io.recording import Recording
from rtsource.store.opening import refuse_if_sealed

SHORTEST_S = 20.0
LONGEST_S = 1800.0
"""Of a longer recording, only this much is played."""
MOST_PEOPLE = 500

_PUBLIC_PADDING_S = 1.5  # the public recordings end in zeros, or in a filter's fade


@dataclass(frozen=True)
class Person:
    """One person's EEG, not yet opened, so that it can be sent to another process.

    Attributes
    ----------
    runs
        Their recordings, which are played end to end.
    padding_s
        How much is left off the end of each run.
    """

    name: str
    runs: tuple[RawLike, ...]
    reader: Reader
    padding_s: float = 0.0

    def open(self) -> Recording:
        """Return the runs as one recording, with a gap between each two."""
        runs = [self.reader.one(run) for run in self.runs]
        runs = [run.crop(0, run.duration_s - self.padding_s) for run in runs]
        recording = reduce(Recording.followed_by, runs)
        if recording.duration_s < SHORTEST_S:
            raise DataError(
                f"{self.name} lasts {recording.duration_s:.0f} s, and the bench needs "
                f"{SHORTEST_S:g} s at least. Leave it out. Some minutes of each person are best."
            )
        return recording.crop(0, LONGEST_S)


@dataclass(frozen=True)
class Group:
    """Some people, with the words that complete "It was played over ..."."""

    people: tuple[Person, ...]
    description: str
    credit: str = ""


def own_group(recordings: Sequence[RawsLike], reader: Reader) -> Group:
    """Return one person for each recording, or for each list of runs."""
    if not recordings:
        raise ConfigError("The list of recordings is empty. Give one or more.")
    if len(recordings) > MOST_PEOPLE:
        raise ConfigError(
            f"There are {len(recordings):,} recordings, and the limit is {MOST_PEOPLE}. Give fewer."
        )
    people = []
    for number, given in enumerate(recordings, 1):
        runs: tuple[Any, ...] = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not runs:
            raise ConfigError(f"The list of runs of person {number} is empty. Give one or more.")
        for run in runs:
            if isinstance(run, str | os.PathLike):
                refuse_if_sealed(Path(run), what="the bench")
        name = f"recording {number}"
        if isinstance(runs[0], str | os.PathLike):
            name = Path(runs[0]).name
        people.append(Person(name, runs, reader))
    description = "one recording" if len(people) == 1 else f"{len(people)} recordings"
    return Group(_told_apart(people), description)


def open_eyed_group(progress: Progress) -> Group:
    """Return the public people with open eyes, and fetch what the cache lacks."""
    people = []
    for first in files_matching("eegmmidb/*R03.edf"):
        names = [first.replace("R03", run) for run in ("R03", "R07", "R11")]
        code = Path(first).name.removesuffix("R03.edf")
        people.append(_public_person(code, names, progress))
    description = (
        f"public recordings of {len(people)} people, who move one hand or the other with open eyes "
        "(6 minutes each, 64 channels)"
    )
    return Group(tuple(people), description, f"{CREDITS['eegmmidb']}. {TERMS}")


def closed_eyed_group(progress: Progress) -> Group:
    """Return the public people with closed eyes, and fetch what the cache lacks."""
    people = [
        _public_person(Path(name).name.removesuffix("_1.edf"), [name], progress)
        for name in files_matching("eegmat/*_1.edf")
    ]
    description = (
        f"public recordings of {len(people)} people at rest with closed eyes (about 3 minutes "
        "each, 19 channels)"
    )
    return Group(tuple(people), description, f"{CREDITS['eegmat']}. {TERMS}")


def _public_person(code: str, names: Sequence[str], progress: Progress) -> Person:
    return Person(code, tuple(fetch_files(names, progress)), Reader(), _PUBLIC_PADDING_S)


def _told_apart(people: Sequence[Person]) -> tuple[Person, ...]:
    """Add its place in the list to each name that several have."""
    counts = Counter(person.name for person in people)
    named = []
    for number, person in enumerate(people, 1):
        if counts[person.name] > 1:
            person = replace(person, name=f"{person.name} ({number})")
        named.append(person)
    return tuple(named)
