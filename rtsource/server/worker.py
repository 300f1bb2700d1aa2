"""A child process that does one long task at low priority, and reports its progress."""

import logging
import os
import signal
import sys
import threading

from rtsource.core.errors import RtsourceError
from rtsource.live.child import Link, link_to_parent

_NICENESS = 10
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


class _Warnings(logging.Handler):
    def __init__(self, link: Link) -> None:
        super().__init__(logging.WARNING)
        self._link = link

    def emit(self, record: logging.LogRecord) -> None:
        self._link.send(("warning", record.getMessage()))


def main() -> None:
    """Run the task that the parent sends, which takes a ``Progress``."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends this
    _yield_to_the_engine()
    link = link_to_parent()
    logging.getLogger("rtsource").addHandler(_Warnings(link))
    task = next(iter(link))
    threading.Thread(target=_end_with_parent, args=(link,), daemon=True).start()
    try:
        task(lambda doing, done: link.send(("progress", doing, float(done))))
    except RtsourceError as error:
        link.send(("failed", str(error)))
    except Exception as error:
        logging.getLogger(__name__).exception("The task failed.")
        link.send(("failed", f"A fault in rtsource: {error!r}. The service's log has the rest."))
    else:
        link.send(("done", ""))
    os._exit(0)  # the other thread still reads the link, which an orderly exit would trip over


def _yield_to_the_engine() -> None:
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def _end_with_parent(link: Link) -> None:
    for _ in link:
        pass
    os._exit(1)


if __name__ == "__main__":
    main()
