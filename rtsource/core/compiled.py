"""Numba's compiler, with a cache that works where the install and the home are read-only."""

import inspect
import os
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba import njit
from numba.extending import is_jitted

from rtsource.core.files import cache_folder

__all__ = ["is_cached", "kernel", "njit", "subroutine"]

if not (os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(__file__).parent, os.W_OK)):
    os.environ["NUMBA_CACHE_DIR"] = str(cache_folder() / "numba")
    numba.config.reload_config()

# A first session waits for the compiler, so these leave out the entry points and the checks for a
# division by zero that we have no use for. In a kernel, prefer plain loops to NumPy's functions and
# to assigning a slice: each of those takes longer to compile than the whole kernel.
kernel: Any = partial(njit, cache=True, no_cfunc_wrapper=True, error_model="numpy")
"""Compiles a function that Python calls, and keeps the result on disk."""

subroutine: Any = partial(njit, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
"""Compiles a function that only kernels call. It is kept as a part of each of those."""


def is_cached(module: ModuleType) -> bool:
    """Return whether a module's kernels were compiled since it and Numba were installed.

    It compares the dates of files. To ask Numba would load its compiler, which delays a start.
    """
    source = Path(inspect.getfile(module))
    installed_at = max(source.stat().st_mtime, Path(numba.__file__).stat().st_mtime)
    folders = {each.stats.cache_path for each in vars(module).values() if is_jitted(each)}
    for folder in filter(None, folders):  # a subroutine has none
        for index in Path(folder).glob(f"{source.stem}.*.nbi"):
            if index.stat().st_mtime >= installed_at:
                return True
    return False
