"""Numba's compiler, with a cache that works where the install and the home are read-only."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba import njit

from rtsource.core.files import cache_folder

__all__ = ["kernel", "njit", "subroutine"]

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
