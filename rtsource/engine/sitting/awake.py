"""Keeping the computer awake, although nobody touches it while the participant trains."""

import os
import sys
import threading

from rtsource.core.event_catalogue import MaySleep
from rtsource.core.events import Event

_MAY_SLEEP = "This computer could not be kept awake. Turn off its automatic sleep for the session."


class Vigil:
    """Asks the system, through wakepy, to leave the computer and its screen on until it is closed.

    It has a thread of its own, since a desktop may be slow to answer, and Windows keeps the request
    only for as long as the thread that made it lives. The request ends with the process at latest.
    """

    def __init__(self) -> None:
        self._closed = threading.Event()
        self._events: list[Event] = []
        self._thread = threading.Thread(target=self._keep, name="keep awake", daemon=True)

    def start(self) -> None:
        """Make the request."""
        self._thread.start()

    def take_events(self) -> list[Event]:
        """Return, once, the news that the request has failed."""
        return [self._events.pop()] if self._events else []

    def close(self) -> None:
        """Let the computer sleep again."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(0.5)

    def _keep(self) -> None:
        try:
            from wakepy import keep

            # The participant's display may be on this screen. Not every system can keep that on.
            for request in (keep.presenting, keep.running):
                with request(on_fail="pass") as mode:
                    if mode.active:
                        self._closed.wait()
                        return
        except Exception:  # noqa: BLE001 - no desktop's fault may cost a session
            pass
        if _has_desktop():
            self._events.append(MaySleep(_MAY_SLEEP))


def _has_desktop() -> bool:
    """A server or a container has none, and does not go to sleep for lack of use."""
    if sys.platform in ("win32", "darwin"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
