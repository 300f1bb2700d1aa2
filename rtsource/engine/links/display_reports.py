"""What a participant's display tells the service, and what the service tells the engine of it."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.protocol.display_forms import Display

Fault: TypeAlias = Literal["", "loading", "silent", "hidden", "unplayable", "frozen"]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=10**9)]

FAULT_TEXTS: dict[Fault, str] = {
    "loading": "The participant's display is still loading. If it stays so, reload it.",
    "silent": "The participant's display has no sound. Click on it, to turn the sound on.",
    "hidden": "The participant's display is minimised or covered. Bring it to the front.",
    "unplayable": (
        "The participant's display cannot play the video or music. Choose another file, or "
        "convert this one to WebM or MP3."
    ),
    "frozen": "The participant's display has stopped answering. Check its network, or reload it.",
}
NO_DISPLAY_TEXT = "Open the participant's display, or connect a client to the outlets."


class Frame(Settings):
    """One moment on the display.

    Attributes
    ----------
    stamp
        That of the newest sample of feedback that the display had.
    level
        The value that could be seen or heard, after the display's own smoothing.
    reward
        Whether a reward was shown.
    """

    stamp: float
    level: Annotated[float, Field(ge=0, le=1)]
    reward: bool


class DisplayReport(Settings):
    """What a display has done since its last report. It sends one twice a second.

    Attributes
    ----------
    run
        The session or preview that it follows.
    fault
        What keeps the feedback from the participant, if anything does.
    is_muted
        Whether the session has sounds, and the browser forbids them.
    chimes, cues
        How many of each it has played.
    stimuli, dropped_stimuli
        The name and the ``aimed_s`` of each stimulus that it has played, and how many it could not.
    """

    run: str | None = Field(None, max_length=100)
    form: Display | None = None
    fault: Fault = ""
    is_muted: bool = False
    heading: str = Field("", max_length=300)
    instruction: str = Field("", max_length=2000)
    frames: tuple[Frame, ...] = Field((), max_length=20)
    points: Count | None = None
    chimes: Count = 0
    cues: Count = 0
    stimuli: tuple[tuple[Annotated[str, Field(max_length=40)], float], ...] = Field(
        (), max_length=200
    )
    dropped_stimuli: Annotated[int, Field(ge=0, le=10_000)] = 0


class Audience(Settings):
    """Who follows a session through one service.

    Attributes
    ----------
    display
        The newest report of the display that works best; None if none is open.
    has_clients
        Whether another program follows the participant's state over HTTP.
    """

    display: DisplayReport | None = None
    has_clients: bool = False


@dataclass(frozen=True)
class Delivery:
    """Where the engine finds that the feedback goes.

    Attributes
    ----------
    receivers
        Those of ``display``, ``lsl``, ``osc``, ``http`` and ``python`` that take it.
    alarm
        What the operator must mend now, if anything.
    """

    receivers: tuple[str, ...] = ()
    alarm: str = ""
