"""The table ``[amica]`` of a config."""

from typing import Literal

from pydantic import Field, PositiveInt

from rtsource.core.settings import Settings


class TrackerSettings(Settings):
    """How models are tracked.

    Attributes
    ----------
    window_s
        The length of the average. Hsu and others (2022) used 5 s.
    average
        ``probabilities`` averages each sample's probabilities, as that paper does, and gives
        graded output. ``likelihoods`` takes the window as one observation, and gives 0 or 1 but
        for a moment.
    adapt
        Whether each calibration block adapts the model to today's cap.
    baseline_state
        The number of the model that the calibration block is like; by default, the nearest.
    """

    window_s: float = Field(3.0, gt=0, le=60)
    average: Literal["probabilities", "likelihoods"] = "probabilities"
    adapt: bool = False
    baseline_state: PositiveInt | None = None


class AmicaSections(Settings):
    """What the method adds to a config."""

    amica: TrackerSettings = TrackerSettings()
