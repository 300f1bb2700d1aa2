"""The choices of an analysis over a cohort."""

from pydantic import NonNegativeInt

from rtsource.core.settings import Settings


class StatesSettings(Settings):
    """Which periods to describe the models by, and which to compare.

    Attributes
    ----------
    periods
        The markers that start a trial. By default, all that have a duration.
    press
        The marker within a trial from which its period counts. By default, the trial's start.
    end
        The marker that ends a trial of no duration. By default, the next trial's start.
    compare
        Pairs of groups of periods, whose dipole densities are tested against each other.
    iclabel
        Whether to keep only the components that ICLabel calls brain.
    """

    periods: tuple[str, ...] = ()
    press: str | None = None
    end: str | None = None
    compare: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()
    iclabel: bool = True
    seed: NonNegativeInt = 0
