"""The one place where commands become events, each exactly once.

A sender keeps a command until the engine says that it is saved, and sends it again to an engine
that takes over. The event that a command causes is stored with the command's id, so the log itself
tells the new engine which of those commands it must not apply again.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from rtsource.core.event_catalogue import CommandGiven, CommandRefused, events_of
from rtsource.core.events import Event
from rtsource.engine.input.markers import Markers, marker_event
from rtsource.engine.links.commands import Mark, Note, Order, ProtocolCommand, UseMarkers
from rtsource.engine.links.hub import Hub
from rtsource.engine.links.messages import Receipt
from rtsource.lsl.library import local_clock
from rtsource.lsl.markers import MAX_LABEL_CHARACTERS
from rtsource.store.writer import SessionWriter


class Dispatcher:
    """Applies commands, and acknowledges each twice: when it is applied, and when it is saved.

    Parameters
    ----------
    writer
        None in a preview, where nothing is saved.
    past
        The events of a session that goes on.
    """

    def __init__(
        self, hub: Hub, markers: Markers, writer: SessionWriter | None, past: Iterable[Event] = ()
    ) -> None:
        self._hub = hub
        self._markers = markers
        self._writer = writer
        self._unsaved: deque[tuple[int, Receipt]] = deque()
        self._newest_by_sender: dict[str, int] = {}
        self._past_refusals: dict[str, str] = {}
        for event in past:
            if event.command_id:
                self._count(event.command_id)
                self._past_refusals[event.command_id] = _refusal_of(event.command_id, [event])

    def dispatch(
        self, order: Order, next_block: float, apply: Callable[[Event], Sequence[Event]]
    ) -> None:
        """Apply a command, unless an earlier engine has.

        ``next_block`` is the stamp of the next block's first sample. ``apply`` acts on an event,
        and returns what was logged.
        """
        if not self._count(order.id):
            self._hub.tell(Receipt(order.id, self._past_refusals.get(order.id, ""), is_saved=True))
            return
        event = replace(self._event_for(order, next_block), command_id=order.id)
        refusal = _refusal_of(order.id, apply(event))
        # The next engine cannot read the id of a sealed event, so that must not be sent again.
        if self._writer is None or event.is_sealed:
            self._hub.tell(Receipt(order.id, refusal, is_saved=True))
            return
        receipt = Receipt(order.id, refusal, is_saved=False)
        self._hub.tell(receipt)
        self._unsaved.append((self._writer.n_queued, receipt))

    def acknowledge_saved(self) -> None:
        """Tell the senders which of their commands have reached the disk since the last call."""
        while self._writer and self._unsaved and self._unsaved[0][0] <= self._writer.n_written:
            _, receipt = self._unsaved.popleft()
            self._hub.tell(replace(receipt, is_saved=True))

    def _event_for(self, order: Order, next_block: float) -> Event:
        command = order.command
        match command:
            case ProtocolCommand(value=None):
                return CommandGiven(command.name, name=command.name, value=None)
            case ProtocolCommand():
                text = f"{command.name} {command.value}"
                return CommandGiven(text, name=command.name, value=command.value)
            case Mark():
                stamp = local_clock() - (time.monotonic() - order.sent_s)
                label = str(command.label)[:MAX_LABEL_CHARACTERS]
                return marker_event(label, "operator", stamp, next_block)
            case UseMarkers():
                return self._markers.choose(str(command.stream))
            case Note():
                return command.event
        return CommandRefused(f"The engine does not know the command {command.name!r}.")

    def _count(self, command_id: str) -> bool:
        """Note a command's id, and return whether it is new. A sender's ids come in their order."""
        sender, _, number = command_id.rpartition("/")
        if int(number) <= self._newest_by_sender.get(sender, 0):
            return False
        self._newest_by_sender[sender] = int(number)
        return True


def _refusal_of(command_id: str, events: Iterable[Event]) -> str:
    """Return why a command had no effect, or nothing if it had one."""
    for refused in events_of(CommandRefused, events):
        if refused.command_id == command_id:
            return refused.text
    return ""
