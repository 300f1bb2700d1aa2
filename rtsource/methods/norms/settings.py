"""The options of an assessment and of making norms, and the table ``[norms]`` of a config."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from rtsource.core.settings import Settings

Eyes: TypeAlias = Literal["open", "closed"]
EyesState: TypeAlias = Literal["open", "closed", "not stated"]
ReferenceChoice: TypeAlias = Literal["auto", "average", "recorded"]

EYES_STATES: tuple[EyesState, ...] = ("open", "closed", "not stated")
OLDEST_AGE = 120.0

Age: TypeAlias = Annotated[float, Field(gt=0, le=OLDEST_AGE)]


def eyes_in_words(eyes: EyesState) -> str:
    """Return a state as pages and messages name it, such as ``eyes closed``."""
    return f"eyes {eyes}"


class Measuring(Settings):
    """How a resting recording is measured. The functions' docstrings explain the fields."""

    eyes: Eyes | None = None
    reference: ReferenceChoice = "auto"


class Assessing(Measuring):
    """The options of an assessment."""

    age: Age | None = None


class NormsTraining(Measuring):
    """The options of making norms."""

    amplifier: str = Field("", max_length=200)


class LiveNormsSettings(Settings):
    """Which part of the norms the features ``z`` and ``z_share`` are scored against.

    Attributes
    ----------
    eyes
        The state of the eyes, for norms that hold both. By default it is the one that the
        feedback blocks ask for.
    age
        The participant's age in years, for norms that hold ages. Without it, the participant is
        compared with all the people of the norms.
    """

    eyes: Eyes | None = None
    age: Age | None = None


class NormsSections(Settings):
    """What the method adds to a config."""

    norms: LiveNormsSettings | None = None
