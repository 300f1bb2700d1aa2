"""Room for more samples than memory should hold."""

import shutil
import tempfile

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.files import cache_folder
from rtsource.core.signal import Singles

MOST_BYTES_IN_MEMORY = 2**30


def allocate(n_samples: int, n_columns: int) -> Singles:
    """Return an empty array: in memory, or if large in a file that goes when the array does."""
    n_bytes = 4 * n_samples * n_columns
    if n_bytes <= MOST_BYTES_IN_MEMORY:
        return np.empty((n_samples, n_columns), np.float32)
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(folder).free < n_bytes:
            raise OSError("the disk is too full")
        with tempfile.TemporaryFile(dir=folder) as file:
            return np.memmap(file, np.float32, "w+", shape=(n_samples, n_columns))
    except OSError as error:
        raise DataError(
            f"These recordings need {n_bytes / 1e9:.1f} GB of working space in {folder}: "
            f"{error.strerror or error}. Make room, or set RTSOURCE_CACHE to another folder."
        ) from error
