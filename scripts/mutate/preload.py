"""Importing this does the slow part of every test run's start, once for all the mutants."""

import gc
import importlib

import numba

for name in (
    "pytest",
    "pytest_asyncio",
    "anyio",
    "hypothesis.strategies",
    "scipy.signal",
    "scipy.stats",
    "matplotlib.pyplot",
    "mne.io",
    "mne.viz",
    "rtsource.api",
    "rtsource.cli.tree",
    "rtsource.reporting",
    "rtsource.pipeline.runner",
    "rtsource.study.study",
):
    importlib.import_module(name)

numba.njit(lambda x: x + 1)(1)  # numba sets itself up at its first call
gc.freeze()
