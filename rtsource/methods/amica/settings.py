"""The table ``[amica]`` of a config."""

from typing import Literal

from pydantic import Field, PositiveInt

from rtsource.core.settings import Settings


class TrackerSettings(Settings):
    """How a trained AMICA model tracks brain states in a live session.

    Attributes
    ----------
    window_s
        How many seconds each probability is averaged over. Hsu and others (2022) used 5 s.
    average
        ``probabilities`` averages each sample's probabilities, as that paper does, and gives graded
        output. ``likelihoods`` takes the window as one observation, and gives 0 or 1 but for a
        moment.
    adapt
        Whether each calibration block adapts the model to today's cap.
    baseline_state
        The number of the state that the person is in during the calibration block. By default it is
        the state that fits that block best.
    """

    window_s: float = Field(3.0, gt=0, le=60)
    average: Literal["probabilities", "likelihoods"] = "probabilities"
    adapt: bool = False
    baseline_state: PositiveInt | None = None


class AmicaSections(Settings):
    """What the method adds to a config."""

    amica: TrackerSettings = TrackerSettings()
