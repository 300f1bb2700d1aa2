"""``[display]``: what the participant's display shows around the feedback, and in which words."""

from typing import Annotated

from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.protocol.display_forms import DISPLAY_FORMS, Display

Text = Annotated[str, Field(max_length=300)]


class DisplayWords(Settings):
    """Every fixed word on the participant's display. Replace them to use another language.

    A name in braces stands for a number.

    Attributes
    ----------
    title
        The title of the browser's tab.
    waiting, waiting_text, paused, paused_text, ended, ended_text
        The heading and the text before the session, in a pause and afterwards.
    calibration, baseline, feedback, rest, transfer
        The heading of a block of this kind that has no name.
    eyes_open, eyes_closed
        What goes before the form's instruction, when the operator chooses another form.
    round, round_done
        The place among the feedback blocks, during one and after it.
    points, total
        The points, and the line in the summary that sums them.
    """

    title: Text = "Participant's display"
    waiting: Text = "Welcome"
    waiting_text: Text = "Make yourself comfortable. The session will begin shortly."
    paused: Text = "Paused"
    paused_text: Text = "Take a moment. The session will go on from here."
    ended: Text = "Thank you"
    ended_text: Text = "The session has ended."
    calibration: Text = "Calibration"
    baseline: Text = "Baseline"
    feedback: Text = "Feedback"
    rest: Text = "Rest"
    transfer: Text = "Without feedback"
    eyes_open: Text = "Keep your eyes open."
    eyes_closed: Text = "Keep your eyes closed."
    round: Text = "Round {round} of {rounds}"
    round_done: Text = "Round {round} of {rounds} is done"
    points: Text = "{points} points"
    total: Text = "{points} in all"
    simulated: Text = "Simulated"
    turn_on_sound: Text = "Turn on sound and full screen"
    reconnecting: Text = "Reconnecting…"
    unplayable: Text = "This browser cannot play the video or music."
    refused: Text = (
        "This page has no valid token. Open the display's link from the dashboard again."
    )


class DisplaySettings(Settings):
    """What the participant's display shows around the feedback. ``feedback.display`` is its form.

    Attributes
    ----------
    points
        Whether it counts points: ten for each second of reward. A blinded study shows none.
    progress
        Whether it shows the round, and a bar for the time in each block of 15 s or more.
    summary
        Whether it sums up the rounds at the end, and for the first 8 s of each rest of 5 s or more.
    instructions
        By form: what to say in a feedback block that has no instruction, in place of the usual.
    """

    points: bool = True
    progress: bool = True
    summary: bool = True
    instructions: dict[Display, Text] = {}
    words: DisplayWords = DisplayWords()

    def instruction_for(self, form: Display) -> str:
        """Return what tells the participant what to do with this form."""
        return self.instructions.get(form, DISPLAY_FORMS[form].instruction)
