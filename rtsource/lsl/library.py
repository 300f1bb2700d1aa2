"""Loading liblsl, which training and analysis do without."""

import functools
import os
from pathlib import Path
from types import ModuleType

from rtsource.core.errors import MissingDependencyError


def keep_on_loopback() -> None:
    """Confine LSL to this machine, here and in child processes, unless ``LSLAPICFG`` is set.

    It only has an effect before liblsl is first used.
    """
    os.environ.setdefault("LSLAPICFG", str(Path(__file__).with_name("loopback.cfg")))


@functools.cache
def pylsl() -> ModuleType:
    """Return the pylsl module."""
    try:
        import pylsl as module
    except (ImportError, OSError, RuntimeError) as error:
        raise MissingDependencyError(
            "The LSL library could not be loaded, so live streams are out of reach. pylsl brings "
            "it for Windows, macOS and x86-64 Linux with glibc 2.35 or newer. Elsewhere, install "
            "it ('conda install -c conda-forge liblsl') and set PYLSL_LIB to its path. "
            f"Cause: {str(error).strip().splitlines()[0]}"
        ) from error
    return module


def local_clock() -> float:
    """Return the time on this machine's LSL clock."""
    return pylsl().local_clock()
