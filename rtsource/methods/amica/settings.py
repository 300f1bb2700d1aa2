"""The table ``[amica]`` of a config."""

from typing import Literal

from pydantic import Field, PositiveInt

from rtsource.core.settings import Settings

STATES_BAND_HZ = (8.0, 30.0)
"""What is fitted by default. Below it the eyes rule the fit, and above it the muscles."""
WIDE_BAND_HZ = (1.0, 45.0)
"""What one model alone is fitted to, since that is an ordinary ICA."""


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
    log_odds
        Whether each state also has the feature ``amica_N_log_odds``, which is the one to train.
    adapt
        Whether each calibration block adapts the model to today's cap.
    baseline_state
        The number of the state that the person is in during the calibration block. By default it is
        the state that fits that block best.
    """

    window_s: float = Field(3.0, gt=0, le=60)
    average: Literal["probabilities", "likelihoods"] = "probabilities"
    log_odds: bool = True
    adapt: bool = False
    baseline_state: PositiveInt | None = None


class AmicaSections(Settings):
    """What the method adds to a config."""

    amica: TrackerSettings = TrackerSettings()
