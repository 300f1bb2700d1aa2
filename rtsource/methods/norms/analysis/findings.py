"""All that an assessment finds, and the same as plain values for a program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.plain import plain
from rtsource.core.progress import Progress
from rtsource.core.signal import Floats
from rtsource.methods.norms.analysis.change import Change, compare
from rtsource.methods.norms.analysis.description import Description, describe_whole, usual_clean_s
from rtsource.methods.norms.analysis.standing import Score, Standing, stand_against
from rtsource.methods.norms.file import Norms, cap_difference
from rtsource.methods.norms.maths.bands import BANDS, absolute_power, relative_power
from rtsource.methods.norms.resting.measure import choose_reference, measure
from rtsource.methods.norms.resting.rest import RestingEeg
from rtsource.methods.norms.resting.source import RestingSource
from rtsource.methods.norms.settings import Assessing, EyesState

_FLAT_EXPONENT = 0.4


@dataclass(frozen=True)
class Findings:
    """One recording described, and perhaps set against norms and against an earlier recording."""

    resting: RestingEeg
    descriptions: Mapping[EyesState, Description]
    standing: Standing | None
    change: Change | None

    @property
    def main_state(self) -> EyesState:
        """The state of the headline figures. Alpha shows best with closed eyes."""
        return "closed" if "closed" in self.descriptions else next(iter(self.descriptions))

    @property
    def is_simulated(self) -> bool:
        """Whether either recording is a simulation."""
        recordings = [self.resting, self.change.before] if self.change else [self.resting]
        return any(each.source.recording.simulated for each in recordings)

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out."""
        notes = list(self.resting.notes)
        if any(each.background.exponent < _FLAT_EXPONENT for each in self.descriptions.values()):
            notes.append(
                "The spectrum hardly falls with frequency. Muscle tension or noisy electrodes are "
                "the usual cause, and then beta and the exponent say little about the brain."
            )
        if self.standing:
            notes += self.standing.notes
        if self.change:
            notes += self.change.notes
        return notes


def find(
    source: RestingSource,
    settings: Assessing,
    *,
    norms: Norms | None,
    before: RestingSource | None,
    progress: Progress,
) -> Findings:
    """Measure and describe a recording. With norms, it is measured as their people were."""
    recording = source.recording
    if norms:
        norms.check_cap(recording.name, recording.signal.channels)
        if settings.reference not in ("auto", norms.reference):
            raise DataError(
                f"{norms.name} has the reference '{norms.reference}'. Leave out `reference=`."
            )
        channels = norms.channels
        reference = norms.reference
    else:
        channels = recording.signal.channels
        reference = choose_reference(recording, settings.reference)
    if before:
        difference = cap_difference(channels, before.recording.signal.channels)
        if difference:
            raise DataError(
                f"{before.recording.name} was recorded with another cap than {recording.name}: it "
                f"{difference}. Compare recordings of one cap."
            )

    resting = measure(source, channels, reference, progress)
    standing = stand_against(resting, norms, settings.age) if norms else None
    change = compare(measure(before, channels, reference, progress), resting) if before else None
    descriptions = {eyes: describe_whole(resting, rest) for eyes, rest in resting.states.items()}
    return Findings(resting, descriptions, standing, change)


def as_plain_values(findings: Findings) -> dict[str, Any]:
    """Return the findings as ``rtsource assess --json`` prints them."""
    main = findings.descriptions[findings.main_state]
    values = {
        "recording": findings.resting.name,
        "simulated": findings.is_simulated,
        "reference": findings.resting.reference,
        "eyes": findings.main_state,
        "peak_hz": main.peak_hz,
        "exponent": main.background.exponent,
        **_standing_values(findings.standing),
        "states": {eyes: _state_values(findings, eyes) for eyes in findings.descriptions},
        "change": _change_values(findings.change) if findings.change else None,
        "notes": findings.notes,
    }
    return dict(plain(values))


def _standing_values(standing: Standing | None) -> dict[str, Any]:
    if standing is None:
        return {"z": [], "unusual": [], "limit": None}
    has_two_states = len(standing.absolute.maps) > 1

    def listed(scores: Sequence[Score], power: str) -> list[dict[str, Any]]:
        entries = [score._asdict() | {"power": power} for score in scores]
        if not has_two_states:
            for entry in entries:
                del entry["eyes"]
        return entries

    every = []
    unusual = []
    for power, scores in (("absolute", standing.absolute), ("relative", standing.relative)):
        every += listed(scores.scores, power)
        unusual += listed(scores.unusual, power)
    unusual.sort(key=lambda entry: -abs(entry["z"]))
    return {"z": every, "unusual": unusual, "limit": standing.absolute.limit}


def _state_values(findings: Findings, eyes: EyesState) -> dict[str, Any]:
    channels = findings.resting.channels
    rest = findings.resting.states[eyes]
    description = findings.descriptions[eyes]

    def by_band(values: Floats) -> dict[str, dict[str, float]]:
        rows = (dict(zip(channels, row, strict=True)) for row in values)
        return dict(zip(BANDS, rows, strict=True))

    return {
        "duration_s": rest.duration_s,
        "clean_s": usual_clean_s(rest),
        "channels_left_out": np.array(channels)[~rest.has_value],
        "peak_hz": description.peak_hz,
        "exponent": description.background.exponent,
        "power_uv2": by_band(absolute_power(rest.density)),
        "relative_power": by_band(relative_power(rest.density)),
        "asymmetry": {
            pair: dict(zip(BANDS, values, strict=True))
            for pair, values in description.asymmetry.items()
        },
    }


def _change_values(change: Change) -> dict[str, Any]:
    states = {}
    for eyes, state in change.states.items():
        states[eyes] = [each._asdict() | {"larger": each.is_larger} for each in state.differences]
    return {"before": change.before.name, "states": states}
