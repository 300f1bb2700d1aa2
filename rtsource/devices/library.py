"""Loading BrainFlow, which is an optional extra, and reading its log."""

import functools
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import IO

from rtsource.core.errors import MissingDependencyError

_COMPLAINT = re.compile(r"\[(?:error|critical)\] (.+)")
_LOG_PREFIX = "rtsource-brainflow-"
_MOST_LOG_BYTES = 2**20
_MOST_COMPLAINTS = 4


@functools.cache
def brainflow() -> ModuleType:
    """Return BrainFlow's module ``board_shim``."""
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise MissingDependencyError(
            "A headset without LSL is read through BrainFlow, which did not load. Install it with "
            f"""'pip install "rtsource[devices]"'. Cause: {error}"""
        ) from error
    return board_shim


class DriverLog:
    """What BrainFlow has logged since :func:`logging_driver` began."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._start = file.seek(0, 2)

    def text(self) -> str:
        """Return all of it."""
        self._file.seek(self._start)
        return self._file.read(_MOST_LOG_BYTES).decode("utf-8", "replace")

    def complaints(self) -> list[str]:
        """Return its first errors, each once."""
        found = [line.strip().rstrip(".") for line in _COMPLAINT.findall(self.text())]
        return list(dict.fromkeys(found))[:_MOST_COMPLAINTS]


@contextmanager
def logging_driver() -> Iterator[DriverLog]:
    """Switch BrainFlow's log on for a while. Only there does it say why something failed.

    It is off otherwise, since a driver that has lost its board may complain without a pause.
    """
    shim = brainflow().BoardShim
    log = DriverLog(_log_file())
    shim.enable_dev_board_logger()
    try:
        yield log
    finally:
        shim.disable_board_logger()


@functools.cache
def _log_file() -> IO[bytes]:
    """Return the file to which BrainFlow logs. It is set once, before any driver has a thread."""
    if sys.platform == "win32":  # it keeps a file that is open, so earlier sessions left theirs
        for earlier in Path(tempfile.gettempdir()).glob(f"{_LOG_PREFIX}*"):
            with suppress(OSError):
                earlier.unlink()
    file = tempfile.NamedTemporaryFile(prefix=_LOG_PREFIX, delete=False)  # noqa: SIM115
    shim = brainflow()
    with suppress(shim.BrainFlowError):  # the log then goes to the standard error stream
        shim.BoardShim.set_log_file(file.name)
    with suppress(OSError):
        Path(file.name).unlink()
    return file
