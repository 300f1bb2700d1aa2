"""What the engine is asked to do while it runs."""

import os
import queue
from typing import Any, NamedTuple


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
    orphaned
        Whether the parent has gone. The session then runs on to its end.
    """

    def __init__(self) -> None:
        self.commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        self.began = self.stopped = self.orphaned = False

    def stop(self, *_: Any) -> None:
        """Ask the session to end."""
        self.stopped = True
        if not self.began:
            os._exit(0)

    def lose_parent(self) -> None:
        """Note that the parent has gone."""
        self.orphaned = True
        if not self.began:
            self.stop()
