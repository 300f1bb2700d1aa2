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
_UNSPOKEN = (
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
        hosted(service, port) as site,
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
    before = {n: signal.signal(n, lambda number, _: received.append(number)) for n in STOP_SIGNALS}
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
    (listener := QueueListener(records, *handlers, respect_handler_level=True)).start()
    try:
        yield
    finally:
        listener.stop()
        root.handlers = handlers


def _narrate(message: Message) -> None:
    if isinstance(message, PhaseChange) and message.phase == "starting" and message.text:
        _log.info("%s", printable(message.text))
    elif isinstance(message, NumberedEvent) and not isinstance(message.event, _UNSPOKEN):
        _log.info("%s%s", "ALARM: " * message.event.alarm, printable(message.event.text))
    elif isinstance(message, Description):
        layout = message.layout
        channels = message.channel_map.eeg_channels
        _log.info(
            "Running %s on %s%r: %d EEG channel%s at %g Hz. Press Ctrl-C to stop.",
            ", ".join(estimator.name for estimator in layout.estimators),
            "the SIMULATED stream " * message.header.simulated,
            message.header.name,
            len(channels),
            "s" * (len(channels) > 1),
            layout.sfreq,
        )
        for problem in message.problems:
            _log.info("%s: %s", problem.severity.capitalize(), printable(problem.text))
