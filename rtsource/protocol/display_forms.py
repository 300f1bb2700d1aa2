"""The forms in which the participant's display can give the feedback.

To add one, write ``server/static/display/forms/NAME.js`` and give it an entry in `DISPLAY_FORMS`.
The config, the command line, the Set up page and the reports all take their lists from this table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias


@dataclass(frozen=True, kw_only=True)
class DisplayForm:
    """What the rest of rtsource knows of one form.

    Attributes
    ----------
    title
        What the Set up page calls it.
    description
        How a report describes it. It completes "The display gave the value as ...".
    instruction
        What the participant reads, in a block that has no instruction written for this form.
    smoothing_s
        The time constant with which its script follows the value. The bench adds it to the delay.
    is_heard
        Whether the feedback is a sound, so that it does not arrive while the sound is off.
    is_seen
        Whether the feedback is a picture, so that it does not arrive while the page is hidden.
    needs_media
        Whether it plays the person's own video or music.
    """

    title: str
    description: str
    instruction: str
    smoothing_s: float = 0.0
    is_heard: bool = False
    is_seen: bool = False
    needs_media: bool = False

    @property
    def gives_feedback(self) -> bool:
        """Whether anything that the participant sees or hears follows the value."""
        return self.is_seen or self.is_heard or self.needs_media


DISPLAY_FORMS = {
    "tune": DisplayForm(
        title="A tune that grows quieter",
        description="a tune that gets quieter as the value rises",
        instruction="Relax, and let the tune grow quieter.",
        smoothing_s=0.06,
        is_heard=True,
    ),
    "two_sounds": DisplayForm(
        title="Brook and surf, with chimes",
        description="a brook at low values and surf at high ones",
        instruction="Let the brook give way to the surf.",
        smoothing_s=0.06,
        is_heard=True,
    ),
    "gauge": DisplayForm(
        title="A gauge",
        description="a gauge that fills as the value rises",
        instruction="Let the gauge fill.",
        smoothing_s=0.03,
        is_seen=True,
    ),
    "scene": DisplayForm(
        title="A lake that settles",
        description="an animated scene that settles as the value rises",
        instruction="Let the water settle.",
        smoothing_s=0.5,
        is_seen=True,
    ),
    "balloon": DisplayForm(
        title="A balloon on a journey",
        description="a balloon that flies as high as the value, and travels on with each reward",
        instruction="Let the balloon rise.",
        smoothing_s=0.25,
        is_seen=True,
    ),
    "waiting_room": DisplayForm(
        title="A waiting room that calms down",
        description="a waiting room in which more people sit down as the value rises",
        instruction="Let the people calm down and take their seats.",
        smoothing_s=0.5,
        is_seen=True,
    ),
    "cross": DisplayForm(
        title="A still cross, with no feedback",
        description="a still fixation cross, which does not follow the value",
        instruction="Relax, and keep still.",
    ),
    "media": DisplayForm(
        title="The person's own video or music",
        description="the participant's own video or music, which dims and fades as the value falls",
        instruction="Let it play loud and clear.",
        smoothing_s=0.1,
        needs_media=True,
    ),
}

if TYPE_CHECKING:
    Display: TypeAlias = str
else:
    Display = Literal[tuple(DISPLAY_FORMS)]


def describe_form(name: str) -> str:
    """Return a report's words for a form, even for one that this version does not have."""
    if name in DISPLAY_FORMS:
        return DISPLAY_FORMS[name].description
    return f"the form {name!r}"


_RECEIVERS = {
    "display": "the participant's display",
    "lsl": "a client of the LSL outlets",
    "osc": "OSC, which cannot confirm that it arrives",
    "http": "a client of the HTTP API",
    "python": "a Python program",
}


def describe_receivers(receivers: Sequence[str]) -> str:
    """Return in words what takes the feedback."""
    return " and ".join(_RECEIVERS.get(name, name) for name in receivers)
