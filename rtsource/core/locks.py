"""Asking whether a file's lock is held, without getting in the way of others who ask."""

from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rtsource.core.files import turn_at

_PATIENCE_S = 1.0  # for one who was stopped in the middle of asking
_POLL_S = 0.001


def is_held(lock: FileLock) -> bool:
    """Return whether somebody holds this lock.

    The only way to find out is to take it for a moment. Two who asked at once would mistake each
    other for its holder, so this user's threads and processes take turns at asking.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # a Timeout is one too
            turn = turn_at(Path("/", "asking who holds a lock"))
            stack.enter_context(turn.acquire(_PATIENCE_S, poll_interval=_POLL_S))
        try:
            with lock.acquire(timeout=0):
                return False
        except Timeout:
            return True
