"""Keeping Python's garbage collector from slowing a start."""

import atexit
import gc

USUAL_THRESHOLDS = gc.get_threshold()

_NEW_OBJECTS_A_COLLECTION = 50_000


def collect_garbage_rarely() -> None:
    """Look for cycles less often, and not at the exit. This is for our own processes only.

    Importing SciPy and Numba makes very many objects that all stay. By default Python searches them
    again and again meanwhile, and once more as it ends, which is a quarter of a short command.
    """
    gc.set_threshold(_NEW_OBJECTS_A_COLLECTION)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
