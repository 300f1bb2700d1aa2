"""The choices of an AMICA fit."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from rtsource.io.channels.labels import standard_name
from rtsource.methods.amica.maths.model import MAX_COMPONENTS, MAX_MODELS, MAX_TERMS
from rtsource.methods.amica.maths.optimiser import Schedule
from rtsource.quality.settings import Screening

_PAPER = {"terms": 1, "reject_rounds": 5, "max_channels": 128}


class AmicaTraining(Schedule):
    """What to fit, and to what.

    Attributes
    ----------
    models, terms
        The number of ICA models, and of terms in each source's density.
    preset
        ``standard``: 1-45 Hz and the average reference, with rates over 160 Hz lowered to 125 or
        128 Hz. ``paper``: as Hsu and others (2022), a 1 Hz high-pass, the average reference and
        ASR at cutoff 20; it also sets the defaults of ``terms``, ``reject_rounds`` and
        ``max_channels`` to theirs. ``none``: the recordings as they are, EOG, ECG and EMG included.
    keep_artifacts
        Whether the ``standard`` preset fits blinks, clenches and movements too.
    screening
        When a channel is bad, and when the artifact gate closes.
    channels, max_channels
        The channels to fit, and the size of an evenly spaced subset of them.
    components
        The principal components to keep. By default the ``standard`` preset chooses on held-out
        data, ``paper`` keeps as many as the samples support, and ``none`` keeps all.
    starts
        How many starts race each other, after which the best goes on. By default there are 4
        if the fit is small and ``max_iter`` is 300 or more, and otherwise 1.
    threads
        By default, one for each core. The result does not depend on it.
    """

    models: int = Field(ge=1, le=MAX_MODELS)
    terms: int = Field(3, ge=1, le=MAX_TERMS)
    preset: Literal["standard", "paper", "none"] = "standard"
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
        return names and tuple(map(standard_name, names))

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_paper(cls, values: Any) -> Any:
        is_paper = isinstance(values, Mapping) and values.get("preset") == "paper"
        return {**_PAPER, **values} if is_paper else values
