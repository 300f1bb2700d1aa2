"""What the engine is asked to do while it runs."""

import os
import queue
from typing import Any

from rtsource.live.child import Link


class Orders:
    """What the parent and the operating system ask of the engine.

    Attributes
    ----------
    began
        Until this is set there is nothing to save, so a stop ends the process at once.
    watched
        Whether the parent wants every tick and the snapshots.
    orphaned
        Whether the parent has gone. The session then runs on to its end.
    """

    def __init__(self) -> None:
        self.commands: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.began = self.stopped = self.orphaned = False
        self.watched = True

    def stop(self, *_: Any) -> None:
        """Ask the session to end."""
        self.stopped = True
        if not self.began:
            os._exit(0)

    def listen(self, link: Link) -> None:
        """Take orders until the parent goes."""
        for name, value in link:
            if name == "stop":
                self.stop()
            elif name == "watch":
                self.watched = value
            else:
                self.commands.put((name, value))
        self.orphaned = True
        if not self.began:
            self.stop()
