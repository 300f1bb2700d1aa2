"""The choices of an AMICA fit."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from rtsource.io.channels.labels import standard_name
from rtsource.methods.amica.maths.model import MAX_COMPONENTS, MAX_MODELS, MAX_TERMS
from rtsource.methods.amica.maths.schedule import Schedule
from rtsource.methods.amica.settings import STATES_BAND_HZ, WIDE_BAND_HZ
from rtsource.quality.settings import Screening

Preset: TypeAlias = Literal["standard", "paper", "none"]

Assignment: TypeAlias = Literal["stretches", "samples"]

_PAPER = {"terms": 1, "reject_rounds": 5, "max_channels": 128}


class AmicaTraining(Schedule):
    """What to fit, and to what. The docstring of ``rtsource.train_amica`` explains the fields.

    The preset ``none`` is that function's ``preprocess=False``, ``states`` is its ``state``, and
    ``screening`` comes from its ``config``.
    """

    models: int = Field(ge=1, le=MAX_MODELS)
    states: dict[str, tuple[str, ...]] | None = None
    band_hz: tuple[PositiveFloat, PositiveFloat] | None = None
    assign: Assignment | None = None
    same_task: bool = False
    terms: int = Field(3, ge=1, le=MAX_TERMS)
    preset: Preset = "standard"
    keep_artifacts: bool = False
    channels: tuple[str, ...] | None = Field(None, min_length=1)
    max_channels: int | None = Field(None, ge=2)
    components: int | None = Field(None, ge=1, le=MAX_COMPONENTS)
    starts: int | None = Field(None, ge=1, le=100)
    seed: NonNegativeInt = 0
    threads: PositiveInt | None = Field(None, le=1024)
    screening: Screening = Screening()

    @property
    def screens(self) -> bool:
        """Whether what closes the artifact gate is left out."""
        return self.preset == "standard" and not self.keep_artifacts

    @property
    def seeks_states(self) -> bool:
        """Whether the defaults for states apply. One model has none: it is an ordinary ICA."""
        return self.preset == "standard" and self.models > 1

    @property
    def assigns_stretches(self) -> bool:
        """Whether whole stretches are given to the models, before those are fitted."""
        if self.assign is None:
            return self.seeks_states or self.states is not None
        return self.assign == "stretches" and self.models > 1

    @property
    def fitted_band_hz(self) -> tuple[float, float] | None:
        """The band that was asked for, or else the preset's own, if it has one."""
        if self.band_hz or self.preset != "standard":
            return self.band_hz
        return STATES_BAND_HZ if self.seeks_states else WIDE_BAND_HZ

    @field_validator("band_hz")
    @classmethod
    def _is_a_band(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz and band_hz[1] - band_hz[0] < 1:
            raise ValueError("give the lower edge first, and the upper one at least 1 Hz above it")
        return band_hz

    @field_validator("states", mode="before")
    @classmethod
    def _with_lists_of_markers(cls, states: Any) -> Any:
        if not isinstance(states, Mapping):
            return states
        return {name: [own] if isinstance(own, str) else own for name, own in states.items()}

    @field_validator("states")
    @classmethod
    def _can_be_told_apart(
        cls, states: dict[str, tuple[str, ...]] | None
    ) -> dict[str, tuple[str, ...]] | None:
        if states is None:
            return None
        if not 2 <= len(states) <= MAX_MODELS:
            raise ValueError(f"name from 2 to {MAX_MODELS} states, to be told from each other")
        named_by: dict[str, str] = {}
        for name, markers in states.items():
            if not (name.strip() and markers and all(markers)):
                raise ValueError("each state needs a name and a marker, as in relaxed=rest")
            for marker in markers:
                if named_by.setdefault(marker, name) != name:
                    raise ValueError(f"{marker!r} marks both {named_by[marker]!r} and {name!r}")
        return states

    @field_validator("channels")
    @classmethod
    def _in_standard_spelling(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names is None:
            return None
        return tuple(map(standard_name, names))

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_paper(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("preset") == "paper":
            return {**_PAPER, **values}
        return values
