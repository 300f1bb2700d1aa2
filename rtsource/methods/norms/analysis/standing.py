"""Where a recording stands among the people of the norms."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import ModelError
from rtsource.core.signal import Floats
from rtsource.methods.norms.file import Norms
from rtsource.methods.norms.maths.bands import BANDS, absolute_db, overall_db, relative_db
from rtsource.methods.norms.maths.prediction import predict, unusual_limit
from rtsource.methods.norms.resting.rest import RestingEeg
from rtsource.methods.norms.settings import EyesState, eyes_in_words

_HOW_TO_STATE_THE_EYES = "Give `eyes=open` or `eyes=closed`."
# People's skulls differ much, so the size of the whole EEG must be far out to show a wrong gain.
_OTHER_GAIN_DB = 15.0
_OTHER_GAIN_Z = 3.0
# Another rate already hints at another amplifier, and then less is enough.
_OTHER_AMPLIFIER_Z = 2.58


class Score(NamedTuple):
    """One z-score."""

    eyes: EyesState
    channel: str
    band: str
    z: float


@dataclass(frozen=True)
class ScoreSet:
    """The z-scores of one measure, which are corrected for their number together.

    Attributes
    ----------
    maps
        ``(n_bands, n_channels)`` for each state of the eyes; NaN where there is none.
    """

    channels: tuple[str, ...]
    maps: Mapping[EyesState, Floats]

    @cached_property
    def scores(self) -> list[Score]:
        """All that exist."""
        found = []
        for eyes, scores in self.maps.items():
            for row, column in np.argwhere(np.isfinite(scores)):
                z = float(scores[row, column])
                found.append(Score(eyes, self.channels[column], BANDS[row], z))
        return found

    @cached_property
    def limit(self) -> float:
        """The size that a z must pass to be unusual."""
        return unusual_limit(len(self.scores))

    @cached_property
    def unusual(self) -> list[Score]:
        """Those that pass it, from the largest down."""
        passing = [score for score in self.scores if abs(score.z) > self.limit]
        return sorted(passing, key=lambda score: -abs(score.z))


@dataclass(frozen=True)
class Standing:
    """A recording against some norms.

    Attributes
    ----------
    densities
        For each state that is scored, the spectra of the people that it is compared with.
    notes
        What was assumed or left out.
    """

    norms: Norms
    absolute: ScoreSet
    relative: ScoreSet
    densities: Mapping[EyesState, Floats]
    notes: tuple[str, ...]


class _Peers(NamedTuple):
    """The people whom one state of a recording is compared with."""

    densities: Floats
    ages: Floats | None

    def z(self, measure: Callable[[Floats], Floats], density: Floats, age: float | None) -> Floats:
        return predict(measure(self.densities), self.ages, age).z(measure(density))


def stand_against(resting: RestingEeg, norms: Norms, age: float | None) -> Standing:
    """Return the z-scores, or raise a ``ModelError`` if the norms do not fit the recording."""
    _check_reference(resting, norms)
    matches = _matching_states(resting, norms)
    notes = list(_notes(resting, norms, matches, age))
    absolute = {}
    relative = {}
    densities = {}
    for eyes, norms_eyes in matches.items():
        norms.check_age(norms_eyes, age)
        group = norms.groups[norms_eyes]
        density = resting.states[eyes].density
        is_same = np.isclose(group.densities, density, rtol=1e-4, atol=0, equal_nan=True)
        is_other = ~is_same.all(axis=(1, 2))
        if not is_other.all():
            notes.append("This recording is among the norms, so it is compared with the others.")
        ages = None if group.ages is None else group.ages[is_other]
        peers = _Peers(group.densities[is_other], ages)
        _check_amplifier(resting, norms, peers, density, age)
        absolute[eyes] = peers.z(absolute_db, density, age)
        relative[eyes] = peers.z(relative_db, density, age)
        densities[eyes] = peers.densities
    return Standing(
        norms=norms,
        absolute=ScoreSet(norms.channels, absolute),
        relative=ScoreSet(norms.channels, relative),
        densities=densities,
        notes=tuple(dict.fromkeys(notes)),
    )


def _matching_states(resting: RestingEeg, norms: Norms) -> dict[EyesState, EyesState]:
    """Return each state of the recording that can be scored, with that of the norms."""
    matches = {eyes: eyes for eyes in resting.states if eyes in norms.groups}
    if matches:
        return matches
    if len(resting.states) > 1:
        raise ModelError(
            f"{resting.name} has open and closed eyes, and {norms.name} does not say which its "
            "people had. Make the norms again with `eyes=`, or choose their state with it here."
        )
    (eyes,) = resting.states
    return {eyes: norms.state_for(resting.name, eyes, how_to_state=_HOW_TO_STATE_THE_EYES)}


def _notes(
    resting: RestingEeg, norms: Norms, matches: Mapping[EyesState, EyesState], age: float | None
) -> Iterator[str]:
    for eyes in resting.states:
        norms_eyes = matches.get(eyes)
        if norms_eyes is None:
            yield f"The norms hold nobody with {eyes_in_words(eyes)}, so that has no z-scores."
        elif norms_eyes == "not stated":
            yield (
                "The norms do not say whether their people's eyes were open. The z-scores hold "
                "only if this person's were the same."
            )
        elif eyes == "not stated":
            yield (
                "The recording does not say whether the eyes were open. The z-scores hold only "
                f"if they were {norms_eyes}, as in the norms."
            )
    if norms.details.ages and age is None:
        yield "No age was given with `age=`, so this person is compared with people of all ages."
    if age is not None and not norms.details.ages:
        yield "The norms hold no ages, so this person's age is not allowed for."
    sfreq = resting.source.recording.sfreq
    if not norms.has_rate(sfreq):
        yield (
            f"The recording is sampled at {sfreq:g} Hz, unlike those of the norms. The z-scores "
            "hold only if it comes from the same amplifier, with the same filters."
        )


def _check_reference(resting: RestingEeg, norms: Norms) -> None:
    if norms.reference == "average" or resting.was_averaged == norms.details.was_averaged:
        return
    names = [resting.name, f"the recordings of {norms.name}"]
    averaged, other = names if resting.was_averaged else reversed(names)
    raise ModelError(
        f"The references differ: it is the average in {averaged}, and not in {other}. Give the "
        "recording as the amplifier saved it, or make the norms with `reference=average`."
    )


def _check_amplifier(
    resting: RestingEeg, norms: Norms, peers: _Peers, density: Floats, age: float | None
) -> None:
    """Refuse EEG whose size over the whole head shows another gain or another amplifier."""
    expected = predict(overall_db(peers.densities), peers.ages, age)
    sizes = np.abs(expected.z(overall_db(density)))
    distance_db = float(np.mean(overall_db(density) - expected.mean))
    amplitude = f"{10 ** (distance_db / 20):.2g} times the amplitude"
    if abs(distance_db) > _OTHER_GAIN_DB and np.median(sizes) > _OTHER_GAIN_Z:
        raise ModelError(
            f"{resting.name} has {amplitude} of the people in {norms.name}, all over the head. So "
            "its unit or its amplifier is another. Correct the unit with `unit=`, or make norms "
            "with this amplifier."
        )
    sfreq = resting.source.recording.sfreq
    if not norms.has_rate(sfreq) and sizes.max() > _OTHER_AMPLIFIER_Z:
        raise ModelError(
            f"{resting.name} does not seem to come from the amplifier of {norms.name} "
            f"({norms.details.amplifier_in_words()}): it is sampled at {sfreq:g} Hz, and its "
            f"{BANDS[sizes.argmax()]} is unlike theirs all over the head. Make norms with its own "
            "amplifier."
        )
