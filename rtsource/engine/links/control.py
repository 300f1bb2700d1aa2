"""What the engine is asked to do while it runs."""

import os
import queue
import signal

from rtsource.engine.links.commands import Order, Start

BY_OPERATOR = "Stopped by the operator."
BY_SHUTDOWN = "Stopped by a shutdown of the service or the machine."


class Control:
    """What linked processes and the operating system ask of the engine.

    Attributes
    ----------
    starts, orders
        The request that begins the session, and the commands that wait for the loop.
    began
        Until this is set there is nothing to save, so a stop ends the process at once.
    stopped
        Why the session must end, once it must.
    orphaned
        Whether the parent has gone.
    """

    def __init__(self) -> None:
        self.starts: queue.SimpleQueue[Start] = queue.SimpleQueue()
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.began = False
        self.stopped = ""
        self.orphaned = False

    def start(self, command: Start) -> None:
        """Ask for a session. After a restart, there is a record to close from the first moment."""
        if command.request["is_restart"]:
            self.began = True
        self.starts.put(command)

    def stop(self, reason: str) -> None:
        """Ask the session to end."""
        if not self.stopped:
            self.stopped = reason
        if not self.began:
            os._exit(0)

    def take_signal(self, number: int, _frame: object) -> None:
        """Stop on a signal of the operating system.

        Ctrl-C and a notebook's interrupt reach the parent's whole group of processes. They are
        meant for the parent, which may catch them and go on, and which otherwise sends a stop.
        """
        if number != signal.SIGINT or self.orphaned:
            self.stop(reason_of(number))

    def lose_parent(self) -> None:
        """Note that the parent has gone."""
        self.orphaned = True
        if not self.began:
            os._exit(0)


def reason_of(number: int) -> str:
    """Return what the log says of a session that this signal ends."""
    return BY_OPERATOR if number == signal.SIGINT else BY_SHUTDOWN
