"""An engine that is started ahead of its session, so that it loads while its parent is busy."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from rtsource.core.process import Child

_in_reserve: list[Child] = []


def start_engine(*, warm_up: bool = False, subscribe_early: bool = False) -> Child:
    """Start one. It ends if its parent goes first.

    ``warm_up`` has it load its kernels too. ``subscribe_early`` has it gather EEG while it loads,
    which only the demo's own stream allows; ``engine/startup.py`` says why.
    """
    # On Windows it gets a console of its own, since closing one ends every process on it.
    flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    arguments = []
    if warm_up:
        arguments.append("warm_up")
    if subscribe_early:
        arguments.append("subscribe_early")
    return Child("rtsource.engine", *arguments, creationflags=flags)


@contextmanager
def early_engine(*, warm_up: bool = False, subscribe_early: bool = False) -> Iterator[Child]:
    """Like :func:`start_engine`. If the block ends before a session has begun, so does it."""
    if _in_reserve:
        engine = _in_reserve.pop()
    else:
        engine = start_engine(warm_up=warm_up, subscribe_early=subscribe_early)
    try:
        yield engine
    finally:
        engine.outgoing.close()


@contextmanager
def engine_in_reserve() -> Iterator[None]:
    """Start an engine now, for the next :func:`early_engine` within the block to take.

    It has none of the options of :func:`start_engine`, so that call must ask for none.
    """
    with early_engine() as engine:
        _in_reserve.append(engine)
        try:
            yield
        finally:
            _in_reserve.clear()
