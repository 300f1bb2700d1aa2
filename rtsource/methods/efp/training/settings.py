"""The settings of the finger-print's trainer."""

from pathlib import Path
from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from rtsource.core.settings import Settings
from rtsource.methods.efp.maths.validation import Validation
from rtsource.quality.settings import Screening


class RunChoice(Settings):
    """Which runs to read, and how. The docstring of ``rtsource.train_efp`` explains the fields."""

    confounds: tuple[str, ...] | None = None
    task: str | None = None
    subject: str | None = None
    derivatives: Path | None = None
    simulated: bool = False


class EfpTraining(Settings):
    """How to train a finger-print. The docstring of ``rtsource.train_efp`` explains the fields.

    Here ``region`` is only a name for reports, and ``screening`` comes from that function's
    ``config``.
    """

    tr_s: float = Field(ge=0.3, le=10.0)
    region: str = ""
    channels: tuple[str, ...] | None = None
    electrodes: tuple[str, ...] | None = None
    drop: NonNegativeInt = 0
    trigger: str | None = None
    extra_triggers: Literal["start", "end"] | None = None
    max_fd_mm: PositiveFloat = 0.5
    clean_scanner: bool | None = None
    start_s: NonNegativeFloat | None = None
    stop_s: PositiveFloat | None = None
    validation: Validation = Validation()
    screening: Screening = Screening()
