"""The optimiser's settings. They stand apart, so that reading them loads no compiled code."""

from pydantic import Field, PositiveFloat

from rtsource.core.settings import Settings


class Schedule(Settings):
    """When the optimiser rejects samples, and when it stops.

    Attributes
    ----------
    max_iter
        The most passes over the data, those that undo a bad step included.
    tolerance
        It stops once 20 iterations gain less than this much log-likelihood each, for each sample
        and component.
    reject_rounds, reject_sd
        How many times, 5 iterations apart, it raises the floor under which samples are rejected
        to this many standard deviations below the mean log-likelihood.
    """

    max_iter: int = Field(2000, ge=1, le=1_000_000)
    tolerance: float = Field(2e-5, ge=0)
    reject_rounds: int = Field(0, ge=0, le=100)
    reject_sd: PositiveFloat = 3.0
