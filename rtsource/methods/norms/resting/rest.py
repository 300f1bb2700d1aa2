"""The spectra of a person at rest, in one state of the eyes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats, Reference
from rtsource.methods.norms.maths.windows import HOP_S
from rtsource.methods.norms.resting.source import RestingSource
from rtsource.methods.norms.settings import EyesState, eyes_in_words

LEAST_CLEAN_S = 20.0
"""A channel with less clean EEG gets no value. Half of the channels must have as much."""

_BLINKS_FILTERED = (
    "Blinks or movements left hardly a clean second, so a spatial filter took them out throughout. "
    "Delta and theta are less certain for that, above all at the forehead."
)


@dataclass(frozen=True)
class Rest:
    """The one-second segments of all periods with the same eyes, each half over the one before.

    Attributes
    ----------
    densities
        ``(n_segments, n_hz, n_channels)`` in µV²/Hz. They are NaN where an artifact reaches the
        channel, and while the channel is bad.
    is_bad
        ``(n_segments, n_channels)``: whether the channel was bad, as by a loose electrode.
    """

    densities: NDArray[np.float32]
    is_bad: NDArray[np.bool_]
    duration_s: float

    @classmethod
    def joined(cls, parts: Sequence["Rest"]) -> "Rest":
        """Return several as one."""
        return cls(
            densities=np.concatenate([part.densities for part in parts]),
            is_bad=np.concatenate([part.is_bad for part in parts]),
            duration_s=sum(part.duration_s for part in parts),
        )

    @cached_property
    def is_clean(self) -> NDArray[np.bool_]:
        """``(n_segments, n_channels)``."""
        return np.asarray(np.isfinite(self.densities[:, 0]))

    @cached_property
    def clean_s(self) -> Floats:
        """The time that each channel's clean segments cover."""
        begins_a_run = np.diff(self.is_clean.astype(int), axis=0, prepend=0) > 0
        return np.asarray(HOP_S * (self.is_clean.sum(axis=0) + begins_a_run.sum(axis=0)))

    @property
    def has_value(self) -> NDArray[np.bool_]:
        """Whether each channel has enough clean EEG."""
        return self.clean_s >= LEAST_CLEAN_S

    @cached_property
    def density(self) -> Floats:
        """Welch's spectrum of each channel, ``(n_hz, n_channels)``; NaN if it has no value."""
        return self._mean_over(self.is_clean)

    @cached_property
    def halves(self) -> tuple[Floats, Floats]:
        """The same for the first and for the second half of each channel's clean segments."""
        numbers = self.is_clean.cumsum(axis=0)
        is_early = numbers <= numbers[-1] / 2
        return self._mean_over(self.is_clean & is_early), self._mean_over(self.is_clean & ~is_early)

    def shortfall(self) -> str:
        """Return why it cannot be used, to follow a recording's name; empty if it can."""
        if 2 * self.has_value.sum() >= len(self.has_value):
            return ""
        clean_s = float(np.sort(self.clean_s)[len(self.clean_s) // 2])
        lack = f"{clean_s:.0f} s of its {self.duration_s:.0f} s are clean"
        need = f"at least {LEAST_CLEAN_S:g} s are needed at half of the channels"
        if self.duration_s < 1.5 * LEAST_CLEAN_S:
            return f"{lack}, and {need}. Record a minute or more."
        if 2 * (self.is_bad.mean(axis=0) > 0.5).sum() >= len(self.has_value):
            return f"{lack}, since most channels are bad, and {need}. Check the electrodes."
        return f"{lack}, and {need}. Record again, with the person still and their jaw relaxed."

    def _mean_over(self, is_chosen: NDArray[np.bool_]) -> Floats:
        totals = self.densities.sum(axis=0, where=is_chosen[:, np.newaxis], dtype=float)
        counts = np.where(self.has_value, is_chosen.sum(axis=0), np.nan)
        return np.asarray(totals / counts)


@dataclass(frozen=True)
class RestingEeg:
    """One recording, measured.

    Attributes
    ----------
    states
        Those with enough clean EEG.
    was_averaged
        Whether it came with an average reference.
    shortfalls
        A sentence on each state that has too little.
    has_blinks_filtered
        Whether blinks were so frequent that a filter had to take them out throughout.
    """

    source: RestingSource
    channels: tuple[str, ...]
    reference: Reference
    was_averaged: bool
    states: Mapping[EyesState, Rest]
    shortfalls: tuple[str, ...]
    has_blinks_filtered: bool

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader of a page should know."""
        problems = self.source.recording.channel_map.problems
        warnings = [problem.text for problem in problems if problem.severity == "warning"]
        if self.has_blinks_filtered:
            warnings.append(_BLINKS_FILTERED)
        return (*self.source.notes, *self.shortfalls, *warnings)

    @property
    def name(self) -> str:
        """What to call it in messages."""
        return self.source.recording.name

    @property
    def positions(self) -> Mapping[str, Floats] | None:
        """Where the electrodes are; None where their names say it."""
        return self.source.recording.positions


class TooLittleCleanEegError(DataError):
    """No state of the eyes has enough clean EEG."""


def usable_states(
    name: str, states: Mapping[EyesState, Rest]
) -> tuple[dict[EyesState, Rest], list[str]]:
    """Return the states that have enough clean EEG, and a sentence on each that has not."""
    usable = {}
    sentences = []
    for eyes, rest in states.items():
        shortfall = rest.shortfall()
        if not shortfall:
            usable[eyes] = rest
        elif eyes == "not stated":
            sentences.append(f"{name} has too little clean EEG: {shortfall}")
        else:
            state = eyes_in_words(eyes)
            sentences.append(f"{name} has too little clean EEG with {state}: {shortfall}")
    if not usable:
        raise TooLittleCleanEegError(" ".join(sentences))
    return usable, sentences
