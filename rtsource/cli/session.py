"""One live session in the terminal, as ``run`` and ``demo`` hold it."""

import logging
import signal
import webbrowser
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rtsource.cli.printing import printable
from rtsource.core.errors import RtsourceError
from rtsource.core.events import Event
from rtsource.core.settings import parse_settings
from rtsource.live.child import Child
from rtsource.live.messages import Description, Message, PhaseChange
from rtsource.live.request import SessionRequest
from rtsource.server.hosting import hosted
from rtsource.server.service import Service

_log = logging.getLogger(__name__)
_UNSPOKEN = (
    "start",
    "end",
    "marker",
    "reward",
    "chime",
    "threshold",
    "late",
    "timely",
    "deadline_missed",
)


def hold_session(
    engine: Child, fields: Mapping[str, Any], port: int | None, *, browser: bool = False
) -> None:
    """Run a session beside the dashboard, until it ends or the user interrupts."""
    request = parse_settings(SessionRequest, fields, "The command")
    service = Service(request.out, request.name)
    service.listeners.append(_narrate)
    with hosted(service, port) as site, caught_interrupts() as interrupts:
        handle = service.start(request, engine)
        print(f"Dashboard: {site.operator_url}\nDisplay:   {site.display_url}", flush=True)
        if browser:
            webbrowser.open(site.operator_url)
        while not (interrupts or handle.wait(0.05)):
            pass
        handle.stop()
    if handle.state.phase == "failed":
        raise RtsourceError(handle.state.text)
    _log.info("%s", handle.state.text)
    if handle.description:
        print(f"Saved:     {handle.description.folder}")


@contextmanager
def caught_interrupts() -> Iterator[list[int]]:
    """Gather Ctrl-C and requests to terminate, so that neither cuts the recording short."""
    received: list[int] = []
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _narrate(message: Message) -> None:
    if isinstance(message, PhaseChange) and message.phase == "starting":
        _log.info("%s", printable(message.text))
    elif isinstance(message, Event) and message.kind not in _UNSPOKEN:
        _log.info("%s%s", "ALARM: " * message.alarm, printable(message.text))
    elif isinstance(message, Description):
        layout, channels = message.layout, message.channel_map.eeg_channels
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
