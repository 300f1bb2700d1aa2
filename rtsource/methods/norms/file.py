"""Norms, and their model file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from rtsource.core.errors import ModelError, check_version, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Reference
from rtsource.io.model_file import Manifest, ModelFile
from rtsource.methods.norms.maths.bands import HZ
from rtsource.methods.norms.maths.windows import N_KEPT, WHOLE_HZ
from rtsource.methods.norms.settings import EyesState, eyes_in_words

KIND = "norms"
NORMS_VERSION = 1
FEWEST_PEOPLE = 8

_MOST_EXTRA_CHANNELS = 0.15  # as a share of the norms' own
_SAME_RATE = 0.01
_AGE_SLACK = 1.1


class NormsDetails(Settings):
    """What norms say of themselves.

    Attributes
    ----------
    amplifier
        As the lab named it, or else as the sessions did. It is empty if neither did.
    sfreqs
        The sampling rates of the recordings.
    was_averaged
        Whether the recordings came with an average reference.
    people
        Their number, for each state of the eyes.
    ages
        The youngest and the oldest, if ages were given.
    left_out
        Why any recording was not used.
    session_ids
        Of the sessions that they were made from, so that erasing a person can name these norms.
    """

    version: int = NORMS_VERSION
    amplifier: str
    reference: Literal["average", "recorded"]
    sfreqs: tuple[PositiveFloat, ...] = Field(min_length=1)
    was_averaged: bool
    people: dict[EyesState, int] = Field(min_length=1)
    ages: tuple[PositiveFloat, PositiveFloat] | None = None
    left_out: tuple[str, ...] = ()
    session_ids: tuple[str, ...] = ()

    def amplifier_in_words(self) -> str:
        """Return the amplifier's name and its rates."""
        rates = list_some(f"{sfreq:g}" for sfreq in self.sfreqs)
        return f"{self.amplifier or 'not named'}, at {rates} Hz"

    def people_in_words(self) -> str:
        """Return how many people there are in each state."""
        return ", ".join(f"{n} with {eyes_in_words(eyes)}" for eyes, n in self.people.items())


@dataclass(frozen=True)
class Group:
    """The people of the norms in one state of the eyes.

    Attributes
    ----------
    densities
        Each one's spectra, ``(n_people, n_hz, n_channels)`` in µV²/Hz. They are NaN for a channel
        with too little clean EEG.
    segments
        A sample of each one's segments; see :mod:`rtsource.methods.norms.maths.windows`.
    ages
        In years, if they were given.
    """

    densities: Floats
    segments: NDArray[np.uint8]
    ages: Floats | None


@dataclass(frozen=True)
class Norms:
    """A lab's norms, with the checks of what they may be compared with."""

    name: str
    channels: tuple[str, ...]
    details: NormsDetails
    groups: Mapping[EyesState, Group]

    @property
    def reference(self) -> Reference:
        """The reference in which their powers are taken."""
        return self.details.reference

    def has_rate(self, sfreq: float) -> bool:
        """Return whether any of their recordings was made at this rate."""
        return bool(np.isclose(self.details.sfreqs, sfreq, rtol=_SAME_RATE).any())

    def check_cap(self, source: str, channels: Sequence[str]) -> None:
        """Refuse a stream or a recording of another cap."""
        difference = cap_difference(self.channels, channels)
        if difference:
            raise ModelError(
                f"{self.name} was made with another cap than {source}, which {difference}. Norms "
                "hold only for the cap and the amplifier that they were made with. If only the "
                "names differ, give `labels=`. Otherwise make norms for this cap with "
                "'rtsource train norms'."
            )

    def state_for(self, source: str, eyes: EyesState, *, how_to_state: str) -> EyesState:
        """Return the state of the group to compare with, or refuse if none is known to fit."""
        if eyes in self.groups:
            return eyes
        held = " and ".join(map(eyes_in_words, self.groups))
        if "not stated" in self.groups:
            return "not stated"
        if eyes != "not stated":
            raise ModelError(
                f"{self.name} holds only people with {held}, and {source} has {eyes_in_words(eyes)}"
                f". The two differ too much to be compared. Use norms with {eyes_in_words(eyes)}."
            )
        if len(self.groups) > 1:
            raise ModelError(
                f"{self.name} holds {held}, and {source} does not say which it has. {how_to_state}"
            )
        return next(iter(self.groups))

    def check_age(self, eyes: EyesState, age: float | None) -> None:
        """Refuse an age that lies over a tenth beyond the youngest or the oldest person's."""
        ages = self.groups[eyes].ages
        if age is None or ages is None:
            return
        if not ages.min() / _AGE_SLACK <= age <= ages.max() * _AGE_SLACK:
            raise ModelError(
                f"The age {age:g} is outside {self.name}, whose people are {ages.min():g} to "
                f"{ages.max():g} years old. EEG changes with age, so add people of this age to the "
                "norms, or do without them."
            )


def cap_difference(own: Sequence[str], other: Sequence[str]) -> str:
    """Return how ``other`` is another cap, as in "lacks Fz"; a few more electrodes are none."""
    missing = [name for name in own if name not in other]
    if missing:
        return f"lacks {list_some(missing)}"
    extra = [name for name in other if name not in own]
    if len(extra) > max(_MOST_EXTRA_CHANNELS * len(own), 1):
        return f"has {len(other)} channels and not {len(own)}, among them {list_some(extra, 6)}"
    return ""


def to_model_file(
    norms: Norms, *, simulated: bool, inputs: Mapping[str, str], scores: Mapping[str, Any]
) -> ModelFile:
    """Return the file of some norms. A model holds no NaN, so an absent spectrum is stored as 0."""
    arrays: dict[str, np.ndarray] = {}
    for eyes, group in norms.groups.items():
        arrays[_key(eyes, "densities")] = np.nan_to_num(group.densities).astype(np.float32)
        arrays[_key(eyes, "segments")] = group.segments
        if group.ages is not None:
            arrays[_key(eyes, "ages")] = group.ages
    manifest = Manifest(
        kind=KIND,
        sfreq=0,
        preprocessing=Preprocessing(
            channels=norms.channels,
            highpass_hz=None,
            reference=norms.reference,
            remove_blinks=True,
        ),
        provenance="simulated" if simulated else "recorded",
        inputs=dict(inputs),
        scores=dict(scores),
        details=norms.details.model_dump(mode="json"),
    )
    return ModelFile(manifest, arrays, norms.name)


def read_norms(model: ModelFile) -> Norms:
    """Return the norms in a model file, or raise a ``ModelError`` if its parts do not agree."""
    check_version(model.name, model.manifest.details.get("version"), NORMS_VERSION, ModelError)
    details = model.details(NormsDetails)
    channels = model.manifest.preprocessing.channels
    groups = {}
    for eyes, n_people in details.people.items():
        stored = model.array(_key(eyes, "densities"), n_people, len(HZ), len(channels))
        segments = model.array(
            _key(eyes, "segments"), n_people, N_KEPT, len(WHOLE_HZ), len(channels)
        )
        ages = None
        if details.ages:
            ages = model.array(_key(eyes, "ages"), n_people).astype(float)
        if segments.dtype != np.uint8 or (ages is not None and (ages <= 0).any()):
            raise model.damaged("its segments or its ages are not those of norms")
        densities = np.where(stored > 0, stored.astype(float), np.nan)
        groups[eyes] = Group(densities, segments, ages)
    return Norms(model.name, channels, details, groups)


def caveat(manifest: Manifest) -> str:
    """Return what must be said wherever z-scores against these norms are shown."""
    if manifest.provenance == "simulated":
        return "The norms were made from simulated EEG."
    return ""


def describe_norms(norms: Norms) -> dict[str, str]:
    """Return what norms state about themselves, for a person to read."""
    return _statements(norms.details, len(norms.channels))


def describe_scores(manifest: Manifest) -> dict[str, str]:
    """Return the same from a manifest, with how the norms did on their own people."""
    details = ModelFile(manifest, {}).details(NormsDetails)
    rows = _statements(details, len(manifest.preprocessing.channels))
    share = manifest.scores.get("z_past_1.96")
    if isinstance(share, float):
        rows["Own z past 1.96"] = f"{share:.1%} with each person left out, and 5% are expected"
    return rows


def _statements(details: NormsDetails, n_channels: int) -> dict[str, str]:
    ages = "not given"
    if details.ages:
        ages = f"{details.ages[0]:g} to {details.ages[1]:g} years"
    return {
        "People": details.people_in_words(),
        "Ages": ages,
        "Amplifier": details.amplifier_in_words(),
        "Reference": reference_in_words(details.reference, n_channels),
    }


def reference_in_words(reference: Reference, n_channels: int) -> str:
    """Return a reference as a page states it."""
    if reference == "average":
        return f"the average of {n_channels} electrodes"
    return "as recorded"


def _key(eyes: EyesState, array: str) -> str:
    return f"{eyes.replace(' ', '_')}_{array}"
