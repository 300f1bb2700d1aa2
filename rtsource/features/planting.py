"""Planting: changing some EEG so that one feature moves, as it would if the person regulated.

The size of a planted change is a ratio, and 1 changes nothing. For a power, it multiplies that
power. Every other kind says in its ``words`` what a ratio of 2 means, and two doublings do twice
as much. A ratio over 1 raises the feature.

Planting looks ahead in time, so it is for recordings and simulations, and never for live EEG.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.features.derivation import Derivation
from rtsource.features.settings import BandHz

Change: TypeAlias = Callable[[slice, float], Samples]
"""Takes some rows of the EEG and a ratio, and returns the volts to add to those rows."""

SHIFT_UV = 10.0
"""What one doubling adds to an amplitude."""
SHIFT_HZ = 0.5
"""What one doubling adds to a rhythm's frequency."""

_SKIRT_HZ = 1.0
_PADDING_S = 2.0
_QUIET_PERCENT = 80
_LAGGED_SHARE = 0.5  # of the leading signal's amplitude, for one doubling
_CLEARLY_OPPOSITE = -0.25  # a correlation
_LEAST_V = 1e-12
_N_PROBES = 50


class Planting(ABC):
    """How to move one feature."""

    @property
    @abstractmethod
    def words(self) -> str:
        """What completes the sentence "A ratio of 2 ..."."""

    @abstractmethod
    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        """Do the costly work for some EEG, in volts, and return what gives each change of it."""

    @property
    def rhythms(self) -> tuple["Rhythm", ...]:
        """The rhythms whose power it scales."""
        return ()

    def sparing(self, others: Sequence["Rhythm"]) -> Self:
        """Return a planting that leaves these rhythms as they are, as far as it can."""
        return self


@dataclass(frozen=True, eq=False)
class Rhythm(Planting):
    """Scales the person's own activity in a band, at some signals.

    A rhythm shows all over the scalp, and not only where it is measured. So what is added has the
    pattern that the signals have in this EEG: each channel's regression on them (Haufe and others,
    2014). The rhythm keeps its own waxing and waning.

    Attributes
    ----------
    site
        The signals.
    exponents
        Each signal's power is multiplied by the ratio to this power. By default all are 1.
    spared
        Signals that must stay as they are.
    skirt_hz
        The change fades out over this distance beyond each edge of the band.
    """

    site: Derivation
    band_hz: BandHz
    exponents: Floats | float = 1.0
    spared: tuple[Derivation, ...] = ()
    skirt_hz: float = _SKIRT_HZ

    @property
    def words(self) -> str:
        return f"doubles the power in {_in_words(self.band_hz)}"

    @property
    def rhythms(self) -> tuple["Rhythm", ...]:
        return (self,)

    def sparing(self, others: Sequence["Rhythm"]) -> Self:
        low_hz, high_hz = self.band_hz
        overlapping = [
            other.site
            for other in others
            if other.band_hz[0] < high_hz and low_hz < other.band_hz[1]
        ]
        return replace(self, spared=(*self.spared, *overlapping))

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        band = in_band(eeg, signal.sfreq, self.band_hz, skirt_hz=self.skirt_hz).real
        own = self.site.over(signal)
        filters = _with_independent(own, [each.over(signal) for each in self.spared])
        patterns = _patterns(band, filters)[: own.shape[1]]
        courses = band @ own

        def change(rows: slice, ratio: float) -> Samples:
            gains = np.power(ratio, np.divide(self.exponents, 2)) - 1
            return np.asarray((gains * courses[rows]) @ patterns)

        return change


@dataclass(frozen=True, eq=False)
class SharedRhythm(Planting):
    """Raises the coherence of two signals, by scaling their sum and sparing their difference.

    They are incoherent when the sum is as strong as the difference. Below that they would grow
    coherent again, in opposite phase, so the sum is lowered no further.
    """

    site: Derivation
    band_hz: BandHz

    @property
    def words(self) -> str:
        return f"doubles the power that the two signals share in {_in_words(self.band_hz)}"

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        courses = in_band(eeg @ self.site.over(signal), signal.sfreq, self.band_hz).real
        sizes = np.maximum(courses.std(axis=0), _LEAST_V)
        first, second = (self.site.matrix / sizes).T
        correlation = np.prod(courses / sizes, axis=1).mean()
        if correlation < _CLEARLY_OPPOSITE:
            second = -second
            correlation = -correlation
        shared = Derivation(self.site.channels, ("shared",), (first + second)[:, np.newaxis])
        rest = Derivation(self.site.channels, ("rest",), (first - second)[:, np.newaxis])
        scale = Rhythm(shared, self.band_hz, spared=(rest,)).prepare(eeg, signal)
        least_ratio = min((1 - correlation) / (1 + correlation), 1.0)
        return lambda rows, ratio: scale(rows, max(ratio, least_ratio))


@dataclass(frozen=True, eq=False)
class LaggedRhythm(Planting):
    """Raises imaginary coherence: the second signal echoes the first a quarter of a cycle apart.

    Each signal may have several courses, as a region does. The first of each is the one that is
    changed, and the others are spared.
    """

    first: Derivation
    second: Derivation
    band_hz: BandHz

    @property
    def words(self) -> str:
        return (
            f"adds the first signal's {_in_words(self.band_hz)} to the second, at half its size "
            "and a quarter of a cycle apart"
        )

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        band = in_band(eeg, signal.sfreq, self.band_hz)
        first = self.first.over(signal)
        second = self.second.over(signal)
        pattern = _patterns(band.real, _with_independent(second, [first]))[0]
        leading = band @ first[:, 0]
        following = band @ second[:, 0]
        echo = leading.imag * following.real.std() / max(leading.real.std(), _LEAST_V)
        if echo @ following.real < 0:  # go the way that the two already lean
            echo = -echo

        def change(rows: slice, ratio: float) -> Samples:
            return np.outer(_LAGGED_SHARE * math.log2(ratio) * echo[rows], pattern)

        return change


@dataclass(frozen=True, eq=False)
class FasterRhythm(Planting):
    """Moves all the activity in a band to a higher frequency, at some signals."""

    site: Derivation
    band_hz: BandHz

    @property
    def words(self) -> str:
        return f"makes the rhythm in {_in_words(self.band_hz)} faster by {SHIFT_HZ:g} Hz"

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        band = in_band(eeg, signal.sfreq, self.band_hz)
        filters = self.site.over(signal)
        patterns = _patterns(band.real, filters)
        courses = band @ filters
        times_s = np.arange(len(eeg))[:, np.newaxis] / signal.sfreq

        def change(rows: slice, ratio: float) -> Samples:
            turn = np.exp(2j * np.pi * SHIFT_HZ * math.log2(ratio) * times_s[rows])
            return np.asarray((courses[rows] * (turn - 1)).real @ patterns)

        return change


@dataclass(frozen=True, eq=False)
class Shift(Planting):
    """Adds a steady voltage to some signals."""

    site: Derivation

    @property
    def words(self) -> str:
        return f"adds {SHIFT_UV:g} µV"

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        pattern_v = 1e-6 * SHIFT_UV * np.linalg.pinv(self.site.over(signal)).sum(axis=0)

        def change(rows: slice, ratio: float) -> Samples:
            return np.tile(math.log2(ratio) * pattern_v, (len(eeg[rows]), 1))

        return change


@dataclass(frozen=True, eq=False)
class Together(Planting):
    """Several plantings at once. Each gets the ratio to the power that stands beside it."""

    parts: tuple[tuple[Planting, float], ...]
    description: str

    @property
    def words(self) -> str:
        return self.description

    @property
    def rhythms(self) -> tuple[Rhythm, ...]:
        return tuple(rhythm for part, _ in self.parts for rhythm in part.rhythms)

    def sparing(self, others: Sequence[Rhythm]) -> Self:
        parts = tuple((part.sparing(others), exponent) for part, exponent in self.parts)
        return replace(self, parts=parts)

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        changes = [(part.prepare(eeg, signal), exponent) for part, exponent in self.parts]

        def change(rows: slice, ratio: float) -> Samples:
            added = np.zeros_like(eeg[rows])
            for of_part, exponent in changes:
                added += of_part(rows, ratio**exponent)
            return added

        return change


def through_formula(
    evaluate: Callable[[Mapping[str, Floats]], Floats], inputs: Mapping[str, Planting | None]
) -> Planting | None:
    """Return the planting of a formula, from those of its inputs; None if none of them has one.

    The inputs that raise the formula are raised, and the others are spared. So a ratio of 2 doubles
    ``theta / beta`` by doubling theta. If no input raises it, those that lower it are lowered.
    """
    plantable = {name: planting for name, planting in inputs.items() if planting}
    slopes = {name: _slope(evaluate, name, list(inputs)) for name in plantable}
    exponent = 1.0
    if not any(slope > 0 for slope in slopes.values()):
        exponent = -1.0
    chosen = [name for name, slope in slopes.items() if slope * exponent > 0]
    if not chosen:
        return None

    parts = []
    for name in chosen:
        others = [each for other in plantable if other != name for each in plantable[other].rhythms]
        parts.append((plantable[name].sparing(others), exponent))
    if len(inputs) == 1 and exponent > 0:
        return parts[0][0]
    description = ", and ".join(f"{plantable[name].words} for {name}" for name in chosen)
    if exponent < 0:
        description = f"undoes a change that {description}"
    return Together(tuple(parts), description)


def in_band(
    samples: Samples, sfreq: float, band_hz: BandHz, *, skirt_hz: float = _SKIRT_HZ
) -> NDArray[np.complex128]:
    """Return the analytic signal of each channel within a band, with no delay.

    The band passes whole, and a raised cosine falls to 0 within ``skirt_hz`` of each edge.
    """
    from scipy import fft

    n_padding = min(round(_PADDING_S * sfreq), len(samples) - 1)
    centred = samples - samples.mean(axis=0)
    padded = np.pad(centred, ((n_padding, n_padding), (0, 0)), "reflect", reflect_type="odd")
    # A drift would otherwise jump from the end back to the start.
    padded -= np.linspace(padded[0], padded[-1], len(padded))
    length = fft.next_fast_len(len(padded))
    hz = fft.rfftfreq(length, 1 / sfreq)
    low_hz, high_hz = band_hz
    below = (low_hz - hz) / min(skirt_hz, low_hz)
    above = (hz - high_hz) / skirt_hz
    gain = np.cos(np.pi / 2 * np.maximum(below, above).clip(0, 1)) ** 2
    spectrum = 2 * gain[:, np.newaxis] * fft.rfft(padded, length, axis=0)
    analytic: NDArray[np.complex128] = fft.ifft(spectrum, length, axis=0)
    return analytic[n_padding : n_padding + len(samples)]


def _patterns(band: Samples, filters: Floats) -> Floats:
    """Return each filter's pattern, ``(n_filters, n_channels)``, which the other filters ignore.

    It comes from the quieter moments, so that it is the pattern of the brain and not of blinks.
    """
    power = np.square(band).sum(axis=1)
    quiet = band[power <= np.percentile(power, _QUIET_PERCENT)]
    patterns: Floats = np.linalg.lstsq(quiet @ filters, quiet, rcond=1e-8)[0]
    return patterns


def _with_independent(filters: Floats, others: Sequence[Floats]) -> Floats:
    """Append each column of the others that the filters do not span already."""
    for other in others:
        for column in other.T:
            wider = np.column_stack([filters, column])
            if _rank(wider) > _rank(filters):
                filters = wider
    return filters


def _rank(filters: Floats) -> int:
    sizes = np.maximum(np.linalg.norm(filters, axis=0), np.finfo(float).tiny)
    return int(np.linalg.matrix_rank(filters / sizes, tol=1e-6))


def _slope(
    evaluate: Callable[[Mapping[str, Floats]], Floats], name: str, names: Sequence[str]
) -> float:
    """Return over 0 if a formula mostly rises with one input, and under 0 if it mostly falls."""
    generator = np.random.default_rng(0)
    columns = {each: generator.lognormal(size=_N_PROBES) for each in names}
    rises = evaluate({**columns, name: 1.1 * columns[name]}) - evaluate(columns)
    return float(np.nansum(np.sign(rises)))


def _in_words(band_hz: BandHz) -> str:
    return f"{band_hz[0]:.3g}–{band_hz[1]:.3g} Hz"
