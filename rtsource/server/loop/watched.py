"""A measurement that goes on in a thread, so that HTTP can ask how far it has come."""

import threading

from rtsource.core.errors import RtsourceError
from rtsource.core.loop_delay import LoopDelay
from rtsource.core.settings import Reply
from rtsource.engine.links.control import BY_OPERATOR
from rtsource.server.background.jobs import Status
from rtsource.server.loop.measurement import Measurement


class MeasurementState(Reply):
    """How a measurement of the loop is going."""

    status: Status = "running"
    text: str = "Connecting to the amplifier"
    """What it is doing, what it found, or why it failed."""
    done: float = 0.0
    """The fraction of the trials that have been given."""
    loop: LoopDelay | None = None
    """The result, once it is done. A sense that was not measured now has its last figures."""


def complete_in_background(measurement: Measurement) -> MeasurementState:
    """Return at once, with a state that follows the measurement.

    This is no job, since a job's process could reach neither the session nor the displays.
    """
    state = MeasurementState()
    threading.Thread(target=_follow, args=(measurement, state), name="loop", daemon=True).start()
    return state


def _follow(measurement: Measurement, state: MeasurementState) -> None:
    def progress(text: str, done: float) -> None:
        state.text = text
        state.done = done

    status: Status = "failed"
    try:
        state.loop = measurement.complete(progress)
        state.text = state.loop.describe()
        status = "done"
    except (RtsourceError, OSError) as error:
        state.text = str(error)
        if state.text == BY_OPERATOR:
            status = "cancelled"
    finally:
        state.status = status
