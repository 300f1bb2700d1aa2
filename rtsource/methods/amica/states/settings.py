"""The choices of an analysis over a cohort."""

from pydantic import NonNegativeInt

from rtsource.core.settings import Settings


class StatesSettings(Settings):
    """Which periods describe the models. ``rtsource.states`` explains the fields."""

    task: str | None = None
    periods: tuple[str, ...] = ()
    press: str | None = None
    end: str | None = None
    compare: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()
    iclabel: bool = True
    seed: NonNegativeInt = 0
