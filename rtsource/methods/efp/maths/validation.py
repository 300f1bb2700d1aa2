"""The validation's settings. They stand apart, so that reading them loads no compiled code."""

from pydantic import Field, NonNegativeInt

from rtsource.core.settings import Settings

LEAST_SHIFTS = 20


class Validation(Settings):
    """How thoroughly a finger-print is validated.

    Attributes
    ----------
    shifts
        How many shifted targets make the null distribution; p is at least ``1 / (shifts + 1)``.
    repeats
        How often the five outer folds are cut.
    paper_nesting
        Whether each outer fold has 30 random inner splits of its own.
    upsample
        Whether to fit at 4 Hz, as the paper does. Scores are at the scanner's rate either way.
    lasso
        Whether to add the lasso to the baselines.
    """

    shifts: int = Field(199, ge=LEAST_SHIFTS, le=10_000)
    repeats: int = Field(2, ge=1, le=10)
    paper_nesting: bool = False
    upsample: bool = False
    lasso: bool = False
    seed: NonNegativeInt = 0
