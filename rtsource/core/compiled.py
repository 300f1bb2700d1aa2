"""Numba's compiler, with a cache that works where the install and the home are read-only."""

import os
from pathlib import Path

import numba
from numba import njit

from rtsource.core.files import cache_folder

__all__ = ["njit"]

if not (os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(__file__).parent, os.W_OK)):
    os.environ["NUMBA_CACHE_DIR"] = str(cache_folder() / "numba")
    numba.config.reload_config()
