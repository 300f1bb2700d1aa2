"""The settings of the finger-print's trainer."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from rtsource.core.settings import Settings
from rtsource.methods.efp.maths.fit import Validation
from rtsource.quality.settings import Screening


class EfpTraining(Settings):
    """How to train a finger-print.

    Attributes
    ----------
    tr_s
        The time between volumes.
    region
        What the BOLD signal is of, for reports.
    channels
        The cap that the model will need; by default, the EEG channels that all the scans have.
    electrodes
        The candidates among those channels; by default, all.
    drop
        How many first volumes of each scan to leave out.
    trigger, extra_triggers
        The label of the volume or slice triggers, by default ``R128`` if there are any, and the end
        of a scan at which any have no volume.
    max_fd_mm
        Volumes that move further than this are censored, with the next.
    clean_scanner
        Whether to remove the scanner's artifacts; by default, if the gradient artifact is there.
    screening
        When a channel is bad, and when the artifact gate closes.
    start_s, stop_s
        The part of each EEG recording to use.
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
