"""Finding the stretches that a mask marks."""

import numpy as np
from numpy.typing import NDArray


def true_runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the start and the stop of each run of true values, (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
