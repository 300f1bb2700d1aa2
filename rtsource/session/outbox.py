"""The commands of one holder, each kept until an engine says that it is in the record."""

import itertools
import secrets
import threading
import time
from collections import deque

from rtsource.engine.links.commands import Command, LinkCommand, Order
from rtsource.engine.links.messages import Receipt, encode_order
from rtsource.engine.links.sockets import Link

_TOO_LATE = "The session ended, or was detached, before it had answered."


class Acknowledgement:
    """What became of a command. Sending one never waits, so ask this if you need to know.

    Attributes
    ----------
    refusal
        Why the command had no effect, once that is known. Otherwise it is empty.
    """

    def __init__(self) -> None:
        self.refusal = ""
        self._answered = threading.Event()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the engine's answer.

        Parameters
        ----------
        timeout_s
            How long to wait at most. None waits for the answer, or for the session's end.

        Returns
        -------
        bool
            True if the command has been applied. False if it was refused, and ``refusal`` then
            says why, or if it is still on its way.
        """
        return self._answered.wait(timeout_s) and not self.refusal

    def _answer(self, refusal: str) -> None:
        self.refusal = refusal
        self._answered.set()


class Outbox:
    """Sends commands in their order, and sends the unsaved ones again to each new engine."""

    def __init__(self) -> None:
        self._sender = secrets.token_hex(6)
        self._numbers = itertools.count(1)
        self._changing = threading.Lock()
        self._link: Link | None = None
        self._is_held = False
        self._is_closed = False
        self._unsent: deque[bytes] = deque()
        self._unsaved: dict[str, tuple[bytes, Acknowledgement]] = {}
        self._standing: dict[str, bytes] = {}

    def send(self, command: Command) -> Acknowledgement:
        """Send a command, or keep it until an engine can take it."""
        acknowledgement = Acknowledgement()
        with self._changing:
            if self._is_closed:
                acknowledgement._answer(_TOO_LATE)
                return acknowledgement
            if isinstance(command, LinkCommand):
                message = encode_order(Order(command, time.monotonic()))
                self._standing[command.name] = message
                acknowledgement._answer("")
            else:
                command_id = f"{self._sender}/{next(self._numbers)}"
                message = encode_order(Order(command, time.monotonic(), command_id))
                self._unsaved[command_id] = message, acknowledgement
            self._unsent.append(message)
            self._flush()
        return acknowledgement

    def connect(self, link: Link) -> None:
        """Send a new engine all that its predecessor may not have saved."""
        with self._changing:
            self._link = link
            self._is_held = False
            self._unsent = deque(message for message, _ in self._unsaved.values())
            self._unsent.extend(self._standing.values())
            self._flush()

    def hold(self, is_held: bool) -> None:
        """Keep commands back, or no longer. Sending to a frozen engine could block the caller."""
        with self._changing:
            self._is_held = is_held
            self._flush()

    def take(self, receipt: Receipt) -> None:
        """Note an engine's answer, which may be to another holder's command."""
        with self._changing:
            if receipt.command_id not in self._unsaved:
                return
            _, acknowledgement = self._unsaved[receipt.command_id]
            acknowledgement._answer(receipt.refusal)
            if receipt.is_saved:
                del self._unsaved[receipt.command_id]

    def wait_for_answers(self, timeout_s: float) -> None:
        """Wait until the engine has answered the newest command, and so all before it."""
        with self._changing:
            waiting = [acknowledgement for _, acknowledgement in self._unsaved.values()]
        if waiting:
            waiting[-1].wait(timeout_s)

    def close(self) -> None:
        """Answer whatever no engine has answered."""
        with self._changing:
            self._is_closed = True
            for _, acknowledgement in self._unsaved.values():
                if not acknowledgement._answered.is_set():
                    acknowledgement._answer(_TOO_LATE)

    def _flush(self) -> None:
        while self._link is not None and self._unsent and not self._is_held:
            self._link.send(self._unsent.popleft())
