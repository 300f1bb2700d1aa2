"""The values that the tables of features are made of: bands, electrodes and names."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtsource.core.settings import Settings

LOWEST_HZ = 0.5

_HIGHEST_HZ = 1e6
_LARGEST_WEIGHT = 1e100
# The channels that every session's outlets and tables have.
_TAKEN_NAMES = ("theta", "alpha", "theta_alpha", "valid", "value", "level", "reward", "time_s")


def _pair(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) != 2:
        raise ValueError(f"give two numbers, as in [8, 13], not {values!r}.")
    return values


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the first number must be below the second, not {list(pair)}.")
    return pair


def _edges(edges: Any) -> tuple[float | str, float | str]:
    checked: list[float | str] = []
    for edge in _pair(edges):
        if isinstance(edge, str):
            checked.append(edge)
        elif _is_number(edge) and 0 <= edge < _HIGHEST_HZ:
            checked.append(float(edge))
        else:
            raise ValueError(f"give frequencies, or formulas in quotes, not {list(edges)}.")
    low, high = checked
    if isinstance(low, float) and isinstance(high, float):
        _rising((low, high))
    return low, high


def _weights(weights: Any) -> Any:
    if weights is None or isinstance(weights, str):
        return weights
    if isinstance(weights, dict):
        numbers = weights.values()
        are_numbers = all(_is_number(each) and abs(each) < _LARGEST_WEIGHT for each in numbers)
        if are_numbers and any(numbers):
            return weights
    raise ValueError(
        "give each electrode's weight, as in { C3 = 1, Cz = -1 }, or the name of a personal "
        f"filter, not {weights!r}."
    )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)  # isinstance would take true and false too


def _reference(reference: Any) -> Any:
    if isinstance(reference, str) and reference != "average":
        return [reference]
    return reference


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    has_repeats = len({name.casefold() for name in names}) < len(names)
    if not names or "" in names or has_repeats:
        raise ValueError(f"name at least one electrode, and each once, not {list(names)}.")
    return names


def _feature_name(name: str) -> str:
    if name in _TAKEN_NAMES:
        raise ValueError(f"the name {name!r} is taken. Choose another, such as 'my_{name}'.")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise ValueError(f"a name is a letter, then letters, digits or '_', not {name!r}.")
    return name


def check_one_mean(window_s: float | None, smoothing_s: float | None) -> None:
    """Refuse a table that asks for both a moving mean and a fading one."""
    if window_s is not None and smoothing_s is not None:
        raise ValueError(
            "window_s asks for a moving mean, and smoothing_s for a fading one. Remove one of them."
        )


Hertz: TypeAlias = Annotated[float, Field(ge=LOWEST_HZ)]
Seconds: TypeAlias = Annotated[float, Field(ge=0, le=60)]
Electrodes: TypeAlias = Annotated[tuple[str, ...], AfterValidator(_distinct)]
Range: TypeAlias = Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_rising)]
Band: TypeAlias = Annotated[tuple[Hertz, Hertz], BeforeValidator(_pair), AfterValidator(_rising)]
Name: TypeAlias = Annotated[str, AfterValidator(_feature_name)]
Edges: TypeAlias = Annotated[Any, AfterValidator(_edges)]
"""A band whose two edges are numbers, or formulas over personal values."""


class Derived(Settings):
    """The electrodes that a feature is computed from.

    Attributes
    ----------
    channels
        The electrodes. Each name is one signal, and ``C3-M2`` is the difference of two electrodes.
    weights
        In place of ``channels``: one signal that is a weighted sum, such as
        ``{ C3 = 1, Cz = -1 }``. It may also be the name of a spatial filter in ``[personal]``.
    reference
        Electrodes whose mean is subtracted first, or ``"average"`` for the mean of all the EEG.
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
    def personal_filter(self) -> str | None:
        """The name of the personal filter that gives its weights, if one does."""
        return self.weights if isinstance(self.weights, str) else None

    @property
    def channels_by_key(self) -> dict[str, tuple[str, ...]]:
        """The electrodes that each key names."""
        named = {}
        if self.channels:
            named["channels"] = self.channels
        if isinstance(self.weights, dict):
            named["weights"] = tuple(self.weights)
        if isinstance(self.reference, tuple):
            named["reference"] = self.reference
        return named

    @property
    def named_channels(self) -> tuple[str, ...]:
        """Every electrode that it names."""
        return tuple(name for names in self.channels_by_key.values() for name in names)


BandHz: TypeAlias = tuple[float, float]
"""A band whose edges have been worked out."""

PersonalValue: TypeAlias = float | dict[str, float]
"""A frequency, each electrode's weight, or a spectrum's decibels at each frequency."""

FittedValues: TypeAlias = Mapping[str, PersonalValue]
