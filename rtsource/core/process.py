"""Starting and ending child processes.

``multiprocessing`` is not used for this: it imports the user's script again, and ties a child's
life to its parent's, while the engine has to outlive a server that dies.
"""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

from rtsource.core.garbage import collect_garbage_rarely

if sys.platform == "win32":
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Results vary with the BLAS thread count, and a replay has to reproduce them bit for bit.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Once glibc has freed a large array, it takes later ones from its heap and never gives them back.
# Planning would then leave an engine holding tens of megabytes that it no longer uses.
_RETURNS_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**20), "MALLOC_TRIM_THRESHOLD_": str(2**21)}
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


class Child:
    """A module that runs in a process of its own, with one BLAS thread, on two pipes."""

    def __init__(self, module: str, *arguments: str, **popen: Any) -> None:
        paths = os.pathsep.join(filter(None, sys.path))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, **_RETURNS_MEMORY, "PYTHONPATH": paths},
            **popen,
        )
        assert self.process.stdin
        assert self.process.stdout
        self.incoming: IO[bytes] = self.process.stdout
        self.outgoing: IO[bytes] = self.process.stdin

    def end(self, patience_s: float | None = 0.0) -> int:
        """Wait this long for it to exit, kill it if it has not, and return its status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        self.process.kill()
        status = self.process.wait()
        for pipe in (self.outgoing, self.incoming):
            with contextlib.suppress(OSError):
                pipe.close()
        return status


class JobPipe:
    """Pickled functions and results between a parent and its worker. Nobody else can reach it."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing
        self._sending = threading.Lock()

    def send(self, message: Any) -> None:
        """Send a message, unless the other end has gone."""
        encoded = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._sending, contextlib.suppress(OSError, ValueError):
            self._outgoing.write(encoded)
            self._outgoing.flush()

    def __iter__(self) -> Iterator[Any]:
        """Yield messages until the other end has gone."""
        with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                yield pickle.load(self._incoming)


def pipes_to_parent() -> tuple[IO[bytes], IO[bytes]]:
    """Take over the standard streams. What the child prints goes to stderr from here on."""
    incoming = _from_parent()
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return incoming, outgoing


@functools.cache
def _from_parent() -> IO[bytes]:
    """Return the pipe from the parent, and put the null device in its place as standard input.

    On Windows, a thread that waits on standard input blocks any other thread that loads a DLL.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    null_device = os.open(os.devnull, os.O_RDONLY)
    os.dup2(null_device, 0)
    os.close(null_device)
    return pipe


def when_parent_goes(action: Callable[[], Any] = lambda: os._exit(1)) -> None:
    """Act once the parent's pipe closes. The parent must have nothing more to send."""

    pipe = _from_parent().fileno()

    def wait() -> None:
        os.read(pipe, 1)
        action()

    threading.Thread(target=wait, name="parent watch", daemon=True).start()


def become_worker(niceness: int) -> JobPipe:
    """Lower this process's priority, and return its pipe to the parent.

    Ctrl-C is ignored from here on, because the parent handles it and then ends its workers.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(niceness)
    return JobPipe(*pipes_to_parent())
