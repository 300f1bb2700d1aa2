"""Measuring each person, checking that they belong together, and testing the norms on them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some
from rtsource.core.progress import Progress
from rtsource.core.signal import Floats, Reference
from rtsource.interface.arguments import Reader
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.methods.norms.file import (
    FEWEST_PEOPLE,
    Group,
    Norms,
    NormsDetails,
    cap_difference,
    to_model_file,
)
from rtsource.methods.norms.maths.bands import absolute_db, overall_db
from rtsource.methods.norms.maths.prediction import NOTABLE_Z, left_out_z, unusual_limit
from rtsource.methods.norms.maths.windows import keep_segments
from rtsource.methods.norms.resting.measure import choose_reference, measure
from rtsource.methods.norms.resting.rest import Rest, RestingEeg, TooLittleCleanEegError
from rtsource.methods.norms.resting.source import RestingSource, open_resting
from rtsource.methods.norms.settings import EYES_STATES, EyesState, NormsTraining, eyes_in_words
from rtsource.methods.norms.training.people import Entry
from rtsource.store.format import person_key

logger = logging.getLogger(__name__)

_FARTHEST_LEVEL_DB = 20.0  # ten times the amplitude, which no skull explains
_MOST_YEARS_APART = 2.0


@dataclass
class _Person:
    """One person's recordings, and the ages that the table gives beside them."""

    name: str
    sources: list[RestingSource] = field(default_factory=list)
    ages: list[float] = field(default_factory=list)

    @property
    def age(self) -> float | None:
        return float(np.mean(self.ages)) if self.ages else None


class _Member(NamedTuple):
    """All that the norms keep of one person in one state of the eyes."""

    person: _Person
    density: Floats
    segments: NDArray[np.uint8]


def train_norms(
    entries: Sequence[Entry], reader: Reader, settings: NormsTraining, progress: Progress
) -> ModelFile:
    """Return the norms of these recordings."""
    people = _gather_people(entries, reader, settings)
    if len(people) < FEWEST_PEOPLE:
        raise DataError(_too_few(f"these recordings are of {len(people)}"))
    _check_ages(people)
    sources = [source for person in people for source in person.sources]
    channels = _common_channels(sources)
    reference = choose_reference(sources[0].recording, settings.reference)

    members: dict[EyesState, list[_Member]] = {eyes: [] for eyes in EYES_STATES}
    left_out: list[str] = []
    was_averaged: dict[str, bool] = {}
    for number, person in enumerate(people):
        progress(f"Measuring {person.name}", number / len(people))
        measured = _measure_person(person, channels, reference, left_out)
        was_averaged |= {each.name: each.was_averaged for each in measured}
        for eyes, own in members.items():
            rests = [each.states[eyes] for each in measured if eyes in each.states]
            if rests:
                rest = Rest.joined(rests)
                own.append(_Member(person, rest.density, keep_segments(rest.densities)))

    groups = {}
    for eyes, own in _large_enough(members, left_out).items():
        _check_members(own)
        groups[eyes] = _group_of(own)
    if reference == "recorded":
        _check_one_reference(was_averaged)
    for sentence in left_out:
        logger.warning("Left out of the norms: %s", sentence)

    ages = [age for group in groups.values() if group.ages is not None for age in group.ages]
    amplifiers = dict.fromkeys(source.amplifier for source in sources if source.amplifier)
    details = NormsDetails(
        amplifier=settings.amplifier or list_some(amplifiers, 4),
        reference=reference,
        sfreqs=tuple(sorted({source.recording.sfreq for source in sources})),
        was_averaged=all(was_averaged.values()),
        people={eyes: len(group.densities) for eyes, group in groups.items()},
        ages=(min(ages), max(ages)) if ages else None,
        left_out=tuple(left_out),
        session_ids=tuple(sorted(source.session_id for source in sources if source.session_id)),
    )
    return to_model_file(
        Norms("the norms", channels, details, groups),
        simulated=any(source.recording.simulated for source in sources),
        inputs=_hashes(sources),
        scores=_left_out_scores(groups),
    )


def _gather_people(
    entries: Sequence[Entry], reader: Reader, settings: NormsTraining
) -> list[_Person]:
    """Open the recordings. Those with one code are one person's, and any other is a new person."""
    people: dict[object, _Person] = {}
    for number, entry in enumerate(entries):
        source = open_resting(entry.raw, reader, entry.eyes or settings.eyes)
        if source.recording.path is None:
            source = _numbered(source, number + 1)
        code = entry.subject or source.participant
        key = person_key(code) if code else number
        person = people.setdefault(key, _Person(code or source.recording.name))
        person.sources.append(source)
        if entry.age is not None:
            person.ages.append(entry.age)
    return list(people.values())


def _numbered(source: RestingSource, number: int) -> RestingSource:
    """Give a recording that is only in memory a name by which a message can tell it."""
    header = source.recording.header.model_copy(update={"name": f"recording {number}"})
    return replace(source, recording=replace(source.recording, header=header))


def _too_few(count_in_words: str) -> str:
    return (
        f"Norms need at least {FEWEST_PEOPLE} people, and {count_in_words}. With fewer, nobody can "
        "tell how much people differ. Add the recordings of more people."
    )


def _check_ages(people: Sequence[_Person]) -> None:
    ageless = [person.name for person in people if not person.ages]
    if 0 < len(ageless) < len(people):
        raise DataError(
            f"The table gives no age for {list_some(ageless)}. Give everybody's, or remove the "
            "column age."
        )
    for person in people:
        if person.ages and max(person.ages) - min(person.ages) > _MOST_YEARS_APART:
            raise DataError(
                f"The table gives {person.name} the ages {min(person.ages):g} and "
                f"{max(person.ages):g}. Correct the code or the age, or keep one of the recordings."
            )


def _common_channels(sources: Sequence[RestingSource]) -> tuple[str, ...]:
    """Return the channels of the cap that most recordings have, and refuse any of another cap."""
    caps = [source.recording.signal.channels for source in sources]
    sets = [frozenset(cap) for cap in caps]
    usual = max(range(len(caps)), key=lambda number: sets.count(sets[number]))
    for source, cap in zip(sources, caps, strict=True):
        difference = cap_difference(caps[usual], cap)
        if difference:
            raise DataError(
                f"{source.recording.name} was recorded with another cap than "
                f"{sources[usual].recording.name}: it {difference}. Norms are of one cap and one "
                "amplifier, so leave it out."
            )
    return caps[usual]


def _measure_person(
    person: _Person, channels: tuple[str, ...], reference: Reference, left_out: list[str]
) -> list[RestingEeg]:
    """Return those of their recordings that can be used, and add the others to ``left_out``."""
    measured = []
    for source in person.sources:
        try:
            resting = measure(source, channels, reference)
        except TooLittleCleanEegError as error:
            left_out.append(str(error))
        else:
            measured.append(resting)
            left_out += resting.shortfalls
    return measured


def _large_enough(
    members: Mapping[EyesState, list[_Member]], left_out: list[str]
) -> dict[EyesState, list[_Member]]:
    """Return the states that have enough people, and add the others to ``left_out``."""
    present = {eyes: own for eyes, own in members.items() if own}
    if "not stated" in present and len(present) > 1:
        names = list_some(member.person.name for member in present["not stated"])
        raise DataError(
            f"Some recordings say whether the eyes were open, and those of {names} do not. State "
            "it with `eyes=`, or in a table's column eyes."
        )
    large = {eyes: own for eyes, own in present.items() if len(own) >= FEWEST_PEOPLE}
    if not large:
        counts = " and ".join(_count(eyes, len(own)) for eyes, own in present.items())
        text = _too_few(f"those with enough clean EEG are {counts or 'none'}")
        raise DataError(" ".join([text, *left_out[:FEWEST_PEOPLE]]))
    for eyes, own in present.items():
        if eyes not in large:
            left_out.append(f"There are too few people in one state: {_count(eyes, len(own))}.")
    return large


def _count(eyes: EyesState, n_people: int) -> str:
    if eyes == "not stated":
        return str(n_people)
    return f"{n_people} with {eyes_in_words(eyes)}"


def _check_members(members: Sequence[_Member]) -> None:
    """Refuse a copy, which would narrow the norms, and a wrong gain, which would widen them."""
    seen: dict[bytes, _Member] = {}
    for member in members:
        first = seen.setdefault(member.segments.tobytes(), member)
        if first is not member:
            raise DataError(
                f"{first.person.name} and {member.person.name} have the very same EEG. Norms need "
                f"at least {FEWEST_PEOPLE} different people, each once, so leave out the copy."
            )
    levels_db = overall_db(np.array([member.density for member in members])).mean(axis=1)
    for member, distance_db in zip(members, levels_db - np.median(levels_db), strict=True):
        if abs(distance_db) > _FARTHEST_LEVEL_DB:
            raise DataError(
                f"The EEG of {member.person.name} has {10 ** (distance_db / 20):.2g} times the "
                "amplitude of the others', so its unit or its amplifier is another. Leave it out."
            )


def _check_one_reference(was_averaged: Mapping[str, bool]) -> None:
    averaged = [name for name, is_averaged in was_averaged.items() if is_averaged]
    if 0 < len(averaged) < len(was_averaged):
        raise DataError(
            f"{list_some(averaged)} came with an average reference, and the other recordings did "
            "not. Leave those out, or give `reference=average`."
        )


def _group_of(members: Sequence[_Member]) -> Group:
    ages = None
    if members[0].person.ages:
        ages = np.array([member.person.age for member in members])
    return Group(
        densities=np.array([member.density for member in members]),
        segments=np.array([member.segments for member in members]),
        ages=ages,
    )


def _left_out_scores(groups: Mapping[EyesState, Group]) -> dict[str, Any]:
    """Score each person against the others, as a new person would be."""
    n_scores = 0
    n_notable = 0
    n_unusual = 0
    for group in groups.values():
        for own in left_out_z(absolute_db(group.densities), group.ages):
            sizes = np.abs(own[np.isfinite(own)])
            n_scores += len(sizes)
            n_notable += int((sizes > NOTABLE_Z).sum())
            n_unusual += bool((sizes > unusual_limit(len(sizes))).any())
    n_recordings = sum(len(group.densities) for group in groups.values())
    return {
        "people": max(len(group.densities) for group in groups.values()),
        "z_past_1.96": n_notable / max(n_scores, 1),
        "called_unusual": n_unusual / n_recordings,
    }


def _hashes(sources: Sequence[RestingSource]) -> dict[str, str]:
    """Return the SHA-256 of each file, by number, since a file's name may be a person's."""
    paths = [source.recording.path for source in sources]
    return {
        f"recording {number}": hash_file(path)
        for number, path in enumerate(paths, 1)
        if path and path.is_file()
    }
