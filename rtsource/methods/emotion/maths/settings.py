"""The choices of a training."""

from typing import Literal, TypeAlias

from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.methods.emotion.maths.features import BANDS_HZ, SHORTEST_S, Bands
from rtsource.methods.emotion.maths.regions import RADIUS_MM, SourceMethod
from rtsource.methods.emotion.maths.relevance import KEEP
from rtsource.quality.settings import Screening

MethodName: TypeAlias = Literal[
    "auto", "tangent", "tangent_regions", "electrodes", "loreta", "msp", "dsc"
]

AUTO: MethodName = "auto"
INVERSE_OF: dict[str, SourceMethod] = {
    "tangent_regions": "loreta",
    "loreta": "loreta",
    "msp": "msp",
    "dsc": "dsc",
}

LONGEST_WINDOW_S = 60.0


class EmotionTraining(Settings):
    """How to train and validate a decoder.

    Attributes
    ----------
    method
        That of the saved decoder and the headline scores. ``auto`` chooses within the folds.
    folds
        By default five, or each of up to ten runs.
    dsc
        Whether sparse-coding regions join the comparison.
    window_s
        Trials are cut into windows of this length; None chooses it from the trials.
    keep
        The features to keep: a share of them up to 1, or else their number.
    cost
        The SVM's ``C``.
    keep_artifacts
        Whether to train on the EEG as it is, with no bad channel replaced and no artifact cut out.
    screening
        When a channel is bad, and when the artifact gate closes.
    simulated
        Marks the model so, for files that cannot say it themselves.
    """

    method: MethodName = AUTO
    folds: int | None = Field(None, ge=2, le=64)
    dsc: bool = False
    window_s: float | None = Field(None, ge=SHORTEST_S, le=LONGEST_WINDOW_S)
    bands_hz: Bands = BANDS_HZ
    radius_mm: float = Field(RADIUS_MM, ge=5, le=100)
    keep: float = Field(KEEP, gt=0)
    cost: float = Field(1.0, gt=0, le=1000)
    permutations: int = Field(199, ge=39, le=9999)
    seed: int = Field(0, ge=0)
    keep_artifacts: bool = False
    simulated: bool = False
    screening: Screening = Screening()
