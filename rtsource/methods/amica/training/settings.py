"""The choices of an AMICA fit."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from rtsource.io.channels.labels import standard_name
from rtsource.methods.amica.maths.model import MAX_COMPONENTS, MAX_MODELS, MAX_TERMS
from rtsource.methods.amica.maths.schedule import Schedule
from rtsource.quality.settings import Screening

Preset: TypeAlias = Literal["standard", "paper", "none"]

_PAPER = {"terms": 1, "reject_rounds": 5, "max_channels": 128}


class AmicaTraining(Schedule):
    """What to fit, and to what. The docstring of ``rtsource.train_amica`` explains the fields.

    The preset ``none`` is that function's ``preprocess=False``, and ``screening`` comes from its
    ``config``.
    """

    models: int = Field(ge=1, le=MAX_MODELS)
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
    def chooses_size(self) -> bool:
        """Whether held-out data decide the number of components. One model has no states."""
        return self.components is None and self.preset == "standard" and self.models > 1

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
