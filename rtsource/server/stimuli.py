"""What the feed of stimuli sends to a display, and how the two agree on the time."""

import time
from contextlib import suppress

from rtsource.core.loop_delay import Sense
from rtsource.core.settings import Reply


class DisplayStimulus(Reply):
    """A stimulus that is about to be due."""

    name: str
    play: Sense | None
    """What the display is to give, if anything."""
    due_s: float | None
    """When, on the clock that a `ClockReading` gives. Null means as soon as possible."""
    aimed_s: float = 0.0
    """The same moment in seconds of the recording, by which the display reports it."""


class ClockReading(Reply):
    """The answer to a number that a client has sent, such as the time on its own clock."""

    asked: float
    clock_s: float
    """The service's clock, which only runs forwards."""


def read_clock(text: str) -> ClockReading | None:
    """Answer a client's number. Anything else is ignored."""
    with suppress(ValueError):
        return ClockReading(asked=float(text), clock_s=time.perf_counter())
    return None
