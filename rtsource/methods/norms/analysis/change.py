"""The difference between two assessments, beside that between two halves of one.

Any two recordings differ. The two halves of one recording show how much a figure moves by itself,
in one sitting and with the cap left alone. A difference no larger than theirs tells nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.methods.norms.analysis.description import (
    Description,
    describe_halves,
    describe_whole,
)
from rtsource.methods.norms.maths.bands import BANDS, absolute_db
from rtsource.methods.norms.resting.rest import RestingEeg
from rtsource.methods.norms.settings import EyesState, eyes_in_words
from rtsource.store.format import person_key

TIMES_THE_HALVES = 2.0
"""A difference is called larger than that between the halves if it is over this many times it."""

# Two halves may agree by luck, so a single figure is taken to move by at least this much.
_LEAST_PEAK_HZ = 0.2
_LEAST_EXPONENT = 0.05


class Difference(NamedTuple):
    """One figure before and after. Any value is NaN where the figure does not exist.

    Attributes
    ----------
    size
        How large the difference is. For a band it is the root mean square over the electrodes.
    between_halves
        The same between the two halves of a recording, as the root mean square of both recordings.
    """

    name: str
    unit: str
    before: float
    after: float
    size: float
    between_halves: float

    @property
    def is_larger(self) -> bool:
        """Whether it is clearly larger than the difference between the halves."""
        return self.size > TIMES_THE_HALVES * self.between_halves


class StateChange(NamedTuple):
    """The differences in one state of the eyes.

    Attributes
    ----------
    change_db
        After less before, ``(n_bands, n_channels)``.
    halves_db
        The second half less the first, in the earlier recording and in the later.
    """

    differences: list[Difference]
    change_db: Floats
    halves_db: tuple[Floats, Floats]


@dataclass(frozen=True)
class Change:
    """An assessment against an earlier one."""

    before: RestingEeg
    states: Mapping[EyesState, StateChange]
    notes: tuple[str, ...]


def compare(before: RestingEeg, after: RestingEeg) -> Change:
    """Compare two recordings that were measured at the same channels, in the same reference."""
    shared = [eyes for eyes in after.states if eyes in before.states]
    if not shared:
        raise DataError(
            f"{before.name} has {_states(before)}, and {after.name} has {_states(after)}. Compare "
            "recordings with the same eyes. If one does not state them, give `eyes=`."
        )
    if after.reference == "recorded" and before.was_averaged != after.was_averaged:
        raise DataError(
            f"Only one of {before.name} and {after.name} has an average reference. Give both as "
            "the amplifier saved them, or give `reference=average`."
        )
    states = {eyes: _state_change(before, after, eyes) for eyes in shared}
    return Change(before, states, tuple(_notes(before, after)))


def _states(resting: RestingEeg) -> str:
    return " and ".join(map(eyes_in_words, resting.states))


def _notes(before: RestingEeg, after: RestingEeg) -> Iterator[str]:
    yield from (f"About the earlier recording: {note}" for note in before.notes)
    codes = [each.source.participant for each in (before, after)]
    if all(codes) and person_key(codes[0]) != person_key(codes[1]):
        yield f"These are the recordings of two people, {codes[0]} and {codes[1]}."
    rates = [each.source.recording.sfreq for each in (before, after)]
    if not np.isclose(rates[0], rates[1], rtol=0.01):
        yield (
            f"The recordings are sampled at {rates[0]:g} and {rates[1]:g} Hz. If their amplifiers "
            "or filters differ, so do their spectra."
        )
    if after.source.date and before.source.date > after.source.date:
        yield f"The recording that is shown as the earlier one, {before.name}, is the later one."


def _state_change(before: RestingEeg, after: RestingEeg, eyes: EyesState) -> StateChange:
    earlier = before.states[eyes]
    later = after.states[eyes]
    is_shared = earlier.has_value & later.has_value
    if not is_shared.any():
        raise DataError(
            f"No channel has enough clean EEG in both {before.name} and {after.name}. Record again."
        )
    before_db = absolute_db(earlier.density)
    after_db = absolute_db(later.density)
    earlier_halves_db = absolute_db(earlier.halves[1]) - absolute_db(earlier.halves[0])
    later_halves_db = absolute_db(later.halves[1]) - absolute_db(later.halves[0])

    differences = []
    for row, band in enumerate(BANDS):
        halves_db = [earlier_halves_db[row, is_shared], later_halves_db[row, is_shared]]
        difference = Difference(
            name=f"{band} power",
            unit="dB",
            before=float(before_db[row, is_shared].mean()),
            after=float(after_db[row, is_shared].mean()),
            size=_root_mean_square((after_db - before_db)[row, is_shared]),
            between_halves=_root_mean_square(np.array(halves_db)),
        )
        differences.append(difference)

    wholes = [describe_whole(before, earlier), describe_whole(after, later)]
    halves = [*describe_halves(before, earlier), *describe_halves(after, later)]
    differences.append(
        _single_figure("alpha peak", "Hz", _peaks(wholes), _peaks(halves), _LEAST_PEAK_HZ)
    )
    differences.append(
        _single_figure(
            "aperiodic exponent", "", _exponents(wholes), _exponents(halves), _LEAST_EXPONENT
        )
    )
    return StateChange(differences, after_db - before_db, (earlier_halves_db, later_halves_db))


def _single_figure(
    name: str, unit: str, wholes: Floats, halves: Floats, least: float
) -> Difference:
    """``wholes`` has the figure before and after, and ``halves`` in each half of those."""
    between_halves = _root_mean_square(halves[1::2] - halves[::2])
    return Difference(
        name=name,
        unit=unit,
        before=float(wholes[0]),
        after=float(wholes[1]),
        size=float(abs(wholes[1] - wholes[0])),
        between_halves=float(np.maximum(between_halves, least)),
    )


def _peaks(descriptions: list[Description]) -> Floats:
    return np.array([each.peak_hz for each in descriptions], float)


def _exponents(descriptions: list[Description]) -> Floats:
    return np.array([each.background.exponent for each in descriptions])


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
