"""Child processes that exchange pickled messages over their standard streams.

``multiprocessing`` is not used: it re-imports the user's script, and ties a child's life to its
parent's, while the engine has to outlive a server that dies.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

# Results vary with the BLAS thread count, and a replay has to reproduce them bit for bit.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Link:
    """One end of the connection between a parent and its child."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._sending = threading.Lock()

    def send(self, *messages: Any) -> bool:
        """Send messages, and return False if the other end has gone."""
        encoded = b"".join(pickle.dumps(m, pickle.HIGHEST_PROTOCOL) for m in messages)
        try:
            with self._sending:
                self._outgoing.write(encoded)
                self._outgoing.flush()
        except (OSError, ValueError):
            return False
        return True

    def __iter__(self) -> Iterator[Any]:
        """Yield messages until the other end has gone."""
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                yield pickle.load(self._incoming)

    def close(self) -> None:
        """Release the pipes, once nothing reads from them."""
        for pipe in (self._outgoing, self._incoming):
            with contextlib.suppress(OSError):
                pipe.close()


class Child(NamedTuple):
    """A child process, and the parent's end of their connection."""

    process: subprocess.Popen[bytes]
    link: Link


def child_environment() -> dict[str, str]:
    """Return an environment that imports as this process does, with one BLAS thread."""
    return {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def start_child(module: str) -> Child:
    """Run a module as a child process."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=child_environment(),
    )
    assert process.stdin is not None
    assert process.stdout is not None
    return Child(process, Link(process.stdout, process.stdin))


def start_engine(*, warm_up: bool = False) -> Child:
    """Start an engine ahead of its request, so that it loads while the parent is busy.

    With ``warm_up`` it also compiles its kernels. It ends by itself if its parent goes first.
    """
    engine = start_child("rtsource.live.engine")
    if warm_up:
        engine.link.send(("warm_up", None))
    return engine


@contextlib.contextmanager
def early_engine(*, warm_up: bool = False) -> Iterator[Child]:
    """Like :func:`start_engine`, and stops the engine if the block ends before its session has."""
    engine = start_engine(warm_up=warm_up)
    try:
        yield engine
    finally:
        engine.link.send(("stop", None))


def link_to_parent() -> Link:
    """Take over the standard streams. What the child prints goes to stderr from here on."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return Link(incoming, outgoing)
