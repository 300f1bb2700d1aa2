"""The tables ``[bands]``, ``[features]`` and ``[personal]`` of a config."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtsource.core.settings import Settings

THETA_ALPHA_FEATURES = ("theta", "alpha", "theta_alpha")
LOWEST_HZ = 0.5


def _pair(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) != 2:
        raise ValueError(f"give two numbers, as in [8, 13], not {values!r}.")
    return values


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the first number must be below the second, not {list(pair)}.")
    return pair


def _edges(edges: Any) -> tuple[float | str, float | str]:
    numbers = [edge for edge in _pair(edges) if not isinstance(edge, str)]
    if not all(type(edge) in (int, float) and 0 <= edge < 1e6 for edge in numbers):
        raise ValueError(f"give frequencies, or formulas in quotes, not {list(edges)}.")
    low, high = (edge if isinstance(edge, str) else float(edge) for edge in edges)
    if isinstance(low, float) and isinstance(high, float):
        _rising((low, high))
    return low, high


def _weights(weights: Any) -> Any:
    numbers = weights.values() if isinstance(weights, dict) else []
    is_sum = any(numbers) and all(type(n) in (int, float) and abs(n) < 1e100 for n in numbers)
    if not (is_sum or weights is None or isinstance(weights, str)):
        raise ValueError(
            "give each electrode's weight, as in { C3 = 1, Cz = -1 }, or the name of a personal "
            f"filter, not {weights!r}."
        )
    return weights


def _reference(reference: Any) -> Any:
    return [reference] if isinstance(reference, str) and reference != "average" else reference


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or not all(names) or len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"name at least one electrode, and each once, not {list(names)}.")
    return names


def _feature_name(name: str) -> str:
    if name in (*THETA_ALPHA_FEATURES, "valid", "value", "level", "reward", "time_s"):
        raise ValueError(f"the name {name!r} is taken. Choose another, such as 'my_{name}'.")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise ValueError(f"a name is a letter, then letters, digits or '_', not {name!r}.")
    return name


Hertz: TypeAlias = Annotated[float, Field(ge=LOWEST_HZ)]
Seconds: TypeAlias = Annotated[float, Field(ge=0, le=60)]
Electrodes: TypeAlias = Annotated[tuple[str, ...], AfterValidator(_distinct)]
Range: TypeAlias = Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_rising)]
Band: TypeAlias = Annotated[tuple[Hertz, Hertz], BeforeValidator(_pair), AfterValidator(_rising)]
Name: TypeAlias = Annotated[str, AfterValidator(_feature_name)]
Edges: TypeAlias = Annotated[Any, AfterValidator(_edges)]
"""A band whose two edges are numbers, or formulas over personal values."""


class Derived(Settings):
    """Where on the cap a feature listens.

    Attributes
    ----------
    channels
        Each is one signal, and ``C3-M2`` is the difference of two.
    weights
        In place of ``channels``: one weighted sum, or the name of a personal filter.
    reference
        Electrodes whose mean is subtracted first, or ``average`` for all the EEG.
    """

    channels: Electrodes | None = None
    weights: Annotated[dict[str, float] | str | None, BeforeValidator(_weights)] = None
    reference: Annotated[Electrodes | Literal["average"] | None, BeforeValidator(_reference)] = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.channels and self.weights:
            raise ValueError("weights name their own electrodes. Remove channels, or weights.")
        return self

    @property
    def named_channels(self) -> tuple[str, ...]:
        """Every electrode that it names."""
        parts = self.channels, self.weights, self.reference
        return tuple(name for part in parts if not isinstance(part, str) for name in part or ())


class ExtraBand(Derived):
    """One more band power, in µV², averaged over its signals; by default, theta/alpha's.

    Attributes
    ----------
    delay_s
        The delay that a ``cfir`` filter is fitted to. [default: 0.1]
    window_s
        The length of the moving mean. [default: 0 for ``cfir``, 1 for ``butterworth``]
    """

    band_hz: Edges
    filter: Literal["butterworth", "cfir"] = "butterworth"
    delay_s: Annotated[float, Field(ge=0, le=0.5)] | None = None
    window_s: Seconds | None = None

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_s is not None and self.filter != "cfir":
            raise ValueError('only filter = "cfir" takes delay_s. Set that, or remove delay_s.')
        if not isinstance(self.band_hz[0], str) and self.band_hz[0] < LOWEST_HZ:
            raise ValueError(
                f"a band's power begins at {LOWEST_HZ} Hz or more. For slow potentials, use a "
                'feature with measure = "amplitude".'
            )
        return self


class BandSettings(Settings):
    """The features ``theta``, ``alpha`` and ``theta_alpha``, and any other bands.

    Attributes
    ----------
    channels
        The electrodes to average; None takes Oz, O1 and O2, or the nearest that the cap has.
    window_s
        The length of the moving mean, in seconds of clean data.
    best_of
        Electrodes of which the three with the highest ratio serve in a person's later sessions.
    extra
        Further bands, by the name of their feature.
    """

    channels: Electrodes | None = None
    theta_hz: Band = (4.0, 7.0)
    alpha_hz: Band = (8.0, 13.0)
    window_s: Annotated[float, Field(ge=0.1, le=60)] = 3.0
    best_of: Electrodes | None = None
    extra: dict[Name, ExtraBand] = Field({}, max_length=32)


class FeatureSettings(Derived):
    """A feature that is not a band's power. It has one of ``formula``, ``measure`` and ``python``.

    Attributes
    ----------
    formula
        Arithmetic over other features and personal values.
    measure
        ``amplitude`` is the signed mean in µV; ``peak`` the frequency of the band's highest power;
        ``coherence`` (magnitude squared) and ``imaginary_coherence`` are between two channels.
    python, options
        ``FILE.py:NAME`` of a function or a stage, and its keyword arguments.
    window_s
        [default: 0.5 for ``amplitude``, 1 for ``python``, and else 4]
    """

    formula: str | None = None
    measure: Literal["amplitude", "peak", "coherence", "imaginary_coherence"] | None = None
    python: str | None = None
    options: dict[str, Any] = {}
    band_hz: Edges | None = None
    window_s: Annotated[float, Field(ge=0.02, le=60)] | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        given = [key for key, value in self if value not in (None, {})]
        if sum(key in given for key in ("formula", "measure", "python")) != 1:
            raise ValueError("a feature needs exactly one of formula, measure and python.")
        if self.formula is not None and len(given) > 1:
            raise ValueError(
                "a formula takes no other key. Put them in the features that it reads."
            )
        if self.formula is None and not (self.channels or self.weights):
            raise ValueError("name its channels, or give weights.")
        if self.python is not None and not re.fullmatch(r".+\.py:\w+", self.python):
            raise ValueError(
                f'give a file and a name, as in "mine.py:spread", not {self.python!r}.'
            )
        if self.options and not self.python:
            raise ValueError("only python takes options. Remove them.")
        if self.measure not in (None, "amplitude"):
            self._check_spectral()
        return self

    def _check_spectral(self) -> None:
        if not self.band_hz:
            raise ValueError(f'measure = "{self.measure}" needs band_hz.')
        if self.measure != "peak" and len(self.channels or ()) != 2:
            raise ValueError("coherence is between two channels. Name two.")
        if self.length_s < 2:
            raise ValueError("a spectrum needs a window_s of 2 or more.")

    @property
    def length_s(self) -> float:
        """The window, or its default."""
        return self.window_s or (
            1.0 if self.python else 0.5 if self.measure == "amplitude" else 4.0
        )


class PersonalSettings(Derived):
    """A value that is fitted to each person.

    Attributes
    ----------
    fit
        ``peak`` gives a frequency within the band. ``ssd`` gives the spatial filter in which the
        band stands out most, and ``csp`` the one with most power after the first of two ``cues``,
        beside the second.
    block
        The name of the block whose clean EEG it is fitted to. With none, it must be carried.
    channels
        [default: theta/alpha's for ``peak``, and else all the EEG]
    after_cue_s
        The stretch after each cue that ``csp`` takes.
    """

    fit: Literal["peak", "ssd", "csp"]
    block: str | None = None
    band_hz: Edges
    cues: tuple[str, str] | None = None
    after_cue_s: Range = (0.5, 3.5)

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if (self.fit == "csp") != (len(set(self.cues or ())) == 2):
            raise ValueError('fit = "csp" needs two different cues, and no other fit takes any.')
        if not 0 <= self.after_cue_s[0] <= self.after_cue_s[1] - 1.25 <= 60:
            raise ValueError("after_cue_s must lie after the cue, and last from 1.25 to 60 s.")
        if self.fit != "peak" and self.weights:
            raise ValueError("a filter is fitted over channels. Remove weights.")
        return self


PersonalValue: TypeAlias = float | dict[str, float]
"""A frequency, or each electrode's weight."""
