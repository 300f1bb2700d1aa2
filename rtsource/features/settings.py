"""The ``[bands]`` table of a config."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtsource.core.settings import Settings

THETA_ALPHA_FEATURES = ("theta", "alpha", "theta_alpha")


def _pair(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) != 2:
        raise ValueError(f"give two numbers, as in [8, 13], not {values!r}.")
    return values


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the first number must be below the second, not {list(pair)}.")
    return pair


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or not all(names) or len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"name at least one electrode, and each once, not {list(names)}.")
    return names


def _band_name(name: str) -> str:
    if name in (*THETA_ALPHA_FEATURES, "valid", "value", "level", "reward", "time_s"):
        raise ValueError(f"the name {name!r} is taken. Choose another, such as 'my_{name}'.")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise ValueError(f"a band's name is a letter, then letters, digits or '_', not {name!r}.")
    return name


Hertz: TypeAlias = Annotated[float, Field(ge=0.5)]
Seconds: TypeAlias = Annotated[float, Field(ge=0, le=60)]
Electrodes: TypeAlias = Annotated[tuple[str, ...], AfterValidator(_distinct)]
Range: TypeAlias = Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_rising)]
Band: TypeAlias = Annotated[tuple[Hertz, Hertz], BeforeValidator(_pair), AfterValidator(_rising)]


class ExtraBand(Settings):
    """One more band power, in µV².

    Attributes
    ----------
    channels
        The electrodes to average; None takes those of theta/alpha.
    delay_s
        The delay that a ``cfir`` filter is fitted to. [default: 0.1]
    window_s
        The length of the moving mean. [default: 0 for ``cfir``, 1 for ``butterworth``]
    """

    band_hz: Band
    channels: Electrodes | None = None
    filter: Literal["butterworth", "cfir"] = "butterworth"
    delay_s: Annotated[float, Field(ge=0, le=0.5)] | None = None
    window_s: Seconds | None = None

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_s is not None and self.filter != "cfir":
            raise ValueError('only filter = "cfir" takes delay_s. Set that, or remove delay_s.')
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
    extra: dict[Annotated[str, AfterValidator(_band_name)], ExtraBand] = Field({}, max_length=32)
