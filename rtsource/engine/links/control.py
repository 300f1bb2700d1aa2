"""What the engine is asked to do while it runs."""

import os
import queue
import signal
from typing import Any, NamedTuple

BY_OPERATOR = "Stopped by the operator."
BY_SHUTDOWN = "Stopped by a shutdown of the service or the machine."


class Command(NamedTuple):
    """An order from a linked process, and ``time.monotonic()`` at its sending."""

    name: str
    value: Any
    sent_s: float


class Control:
    """What linked processes and the operating system ask of the engine.

    Attributes
    ----------
    began
        Until this is set there is nothing to save, so a stop ends the process at once.
    stopped
        Why the session must end, once it must.
    orphaned
        Whether the parent has gone. The session then runs on to its end.
    """

    def __init__(self) -> None:
        self.commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        self.began = False
        self.stopped = ""
        self.orphaned = False

    def stop(self, reason: str) -> None:
        """Ask the session to end."""
        self.stopped = self.stopped or reason
        if not self.began:
            os._exit(0)

    def lose_parent(self) -> None:
        """Note that the parent has gone."""
        self.orphaned = True
        if not self.began:
            os._exit(0)


def reason_of(number: int) -> str:
    """Return what the log says of a session that this signal ends."""
    return BY_OPERATOR if number == signal.SIGINT else BY_SHUTDOWN
