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
    waiting
        The heading before the session begins.
    waiting_text
        The text below that heading.
    paused
        The heading during a pause.
    paused_text
        The text during a pause.
    ended
        The heading after the session.
    ended_text
        The text after the session.
    calibration
        The heading of a calibration block that has no name.
    baseline
        The heading of a baseline block that has no name.
    feedback
        The heading of a feedback block that has no name.
    rest
        The heading of a rest block that has no name.
    transfer
        The heading of a transfer block that has no name.
    eyes_open
        Goes before the instruction of a block with open eyes, when the operator has chosen another
        display form.
    eyes_closed
        The same, for a block with closed eyes.
    round
        Counts the feedback blocks, during one.
    round_done
        Counts them in the summary after one.
    points
        The points that have been earned.
    total
        The line of the summary that adds the points up.
    simulated
        The label that shows while the EEG is simulated.
    turn_on_sound
        The button that lets the browser play sound.
    reconnecting
        Shows while the page has lost its connection.
    unplayable
        Shows if the browser cannot play the person's own file.
    refused
        Shows if the link is wrong or out of date.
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
        For each display form, what to say in a feedback block that has no instruction of its own.
        It replaces the English instruction of that form.
    """

    points: bool = True
    progress: bool = True
    summary: bool = True
    instructions: dict[Display, Text] = {}
    words: DisplayWords = DisplayWords()

    def instruction_for(self, form: Display) -> str:
        """Return what tells the participant what to do with this form."""
        return self.instructions.get(form, DISPLAY_FORMS[form].instruction)
