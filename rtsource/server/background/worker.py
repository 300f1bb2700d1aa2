"""A child process that does one long task at low priority, and reports its progress."""

import logging
import os

from rtsource.core.errors import RtsourceError
from rtsource.core.process import JobPipe, become_worker, when_parent_goes

_NICENESS = 10


class _Warnings(logging.Handler):
    def __init__(self, pipe: JobPipe) -> None:
        super().__init__(logging.WARNING)
        self._link = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._link.send(("warning", record.getMessage()))


def main() -> None:
    """Run the task that the parent sends, which takes a ``Progress``."""
    pipe = become_worker(_NICENESS)
    logging.getLogger("rtsource").addHandler(_Warnings(pipe))
    task = next(iter(pipe))
    when_parent_goes()
    try:
        task(lambda doing, done: pipe.send(("progress", doing, float(done))))
    except RtsourceError as error:
        pipe.send(("failed", str(error)))
    except Exception as error:
        logging.getLogger(__name__).exception("The task failed.")
        pipe.send(("failed", f"A fault in rtsource: {error!r}. The service's log has the rest."))
    else:
        pipe.send(("done", ""))
    os._exit(0)  # the other thread still reads the pipe, which an orderly exit would trip over


if __name__ == "__main__":
    main()
