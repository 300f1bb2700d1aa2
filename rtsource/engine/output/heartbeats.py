"""Invalid rows, sent while the engine is too busy with its start to send any others."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rtsource.engine.output.outlets import Outlets
from rtsource.lsl.library import local_clock

_EVERY_S = 0.03


@contextmanager
def sending_heartbeats(outlets: Outlets | None) -> Iterator[None]:
    """Tell the outlets' clients that nothing is known yet. Push nothing else within the block."""
    if outlets is None:
        yield
        return
    stop = threading.Event()

    def send() -> None:
        while not stop.wait(_EVERY_S):
            outlets.send_heartbeat(local_clock())

    thread = threading.Thread(target=send, name="heartbeats", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
