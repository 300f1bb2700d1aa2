"""One live session in the terminal, as ``run`` and ``demo`` hold it."""

import logging
import queue
import signal
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import (
    DeadlineMissed,
    MarkerHeard,
    SamplesLate,
    SamplesTimely,
    SessionEnded,
    SessionStarted,
    ThresholdSet,
)
from rtsource.core.process import STOP_SIGNALS, Child
from rtsource.engine.links.control import reason_of
from rtsource.engine.links.messages import Description, Message, NumberedEvent, PhaseChange
from rtsource.engine.spec import SessionSpec
from rtsource.interface.printing import printable
from rtsource.server.hosting import hosted
from rtsource.server.service import Service

_log = logging.getLogger(__name__)
_NOT_PRINTED = (
    SessionStarted,
    SessionEnded,
    MarkerHeard,
    ThresholdSet,
    SamplesLate,
    SamplesTimely,
    DeadlineMissed,
)


def hold_session(
    engine: Child, spec: SessionSpec, port: int | None, *, browser: bool = False
) -> None:
    """Run a session beside the dashboard, until it ends or the user interrupts."""
    service = Service(spec.out, name=spec.name, trust_code=spec.trust_code)
    service.listeners.append(_narrate)
    with (
        unblocked_console(),
        hosted(service, port, on_demand=not browser) as site,
        caught_interrupts() as interrupts,
        service.start(spec, engine) as session,
    ):
        print(f"Dashboard: {site.operator_url}\nDisplay:   {site.display_url}", flush=True)
        if browser:
            webbrowser.open(site.operator_url)
        while not (interrupts or session.wait(0.05)):
            pass
        if interrupts:
            session.stop(reason_of(interrupts[0]))
    if session.phase == "failed":
        raise RtsourceError(session.reason)
    _log.info("%s", session.reason)
    if session.folder:
        print(f"Saved:     {session.folder}")


@contextmanager
def caught_interrupts() -> Iterator[list[int]]:
    """Gather Ctrl-C and requests to terminate, so that neither cuts the recording short."""
    received: list[int] = []

    def receive(number: int, frame: object) -> None:
        received.append(number)

    before = {number: signal.signal(number, receive) for number in STOP_SIGNALS}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def unblocked_console() -> Iterator[None]:
    """Log from a thread of its own, since Ctrl-S or one click in a Windows console stops output."""
    root = logging.getLogger()
    records = queue.Queue[logging.LogRecord]()
    handlers = root.handlers
    root.handlers = [QueueHandler(records)]
    listener = QueueListener(records, *handlers, respect_handler_level=True)
    listener.start()
    try:
        yield
    finally:
        listener.stop()
        root.handlers = handlers


def _narrate(message: Message) -> None:
    """Print what the operator should know of a session's messages."""
    if isinstance(message, PhaseChange) and message.phase == "starting" and message.text:
        _log.info("%s", printable(message.text))
    elif isinstance(message, NumberedEvent):
        if message.is_past or isinstance(message.event, _NOT_PRINTED):
            return
        prefix = "ALARM: " if message.event.alarm else ""
        _log.info("%s%s", prefix, printable(message.event.text))
    elif isinstance(message, Description):
        _announce(message)


def _announce(description: Description) -> None:
    """Say what runs on which stream, and what is wrong with it."""
    stream = repr(description.header.name)
    if description.header.simulated:
        stream = f"the SIMULATED stream {stream}"
    n_channels = len(description.channel_map.eeg_channels)
    _log.info(
        "Running %s on %s: %d EEG %s at %g Hz. Press Ctrl-C to stop.",
        ", ".join(estimator.name for estimator in description.layout.estimators),
        stream,
        n_channels,
        "channels" if n_channels > 1 else "channel",
        description.layout.sfreq,
    )
    for problem in description.problems:
        _log.info("%s: %s", problem.severity.capitalize(), printable(problem.text))
