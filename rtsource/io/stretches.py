"""Whether trials may be shuffled one by one, or only as the stretches that they come in.

EEG drifts: the first half of a resting run can be told from the second. Where a class fills a long
stretch, its trials are one observation of that drift, however many they are.
"""

import math
from collections.abc import Hashable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from rtsource.io.trials import Trial

FEWEST_STRETCHES = 4
"""Of each class. With fewer, no order of two classes is rarer than 5%."""

_UNLIKELY_Z = -1.645


def stretch_numbers(
    trials: Sequence[Trial], classes: Sequence[Hashable]
) -> NDArray[np.intp] | None:
    """Number each trial's stretch, or return None if the classes are mixed as by chance.

    A stretch is neighbouring trials of one class in one file. The classes count as mixed unless
    they change significantly less often than a random order would, by Wald and Wolfowitz's test, or
    never change within a file.
    """
    files = {source: n for n, source in enumerate(dict.fromkeys(t.source for t in trials))}
    order = sorted(range(len(trials)), key=lambda i: (files[trials[i].source], trials[i].start_s))
    numbers = np.empty(len(trials), np.intp)
    stretches = groupby(order, lambda i: (trials[i].source, classes[i]))
    for number, (_, members) in enumerate(stretches):
        numbers[list(members)] = number
    n_changes = int(numbers.max(initial=0)) + 1 - len(files)
    n_neighbours = len(trials) - len(files)
    shares = np.unique([str(each) for each in classes], return_counts=True)[1] / len(classes)
    chance = float(1 - shares @ shares) * len(trials) / max(len(trials) - 1, 1)
    spread = math.sqrt(n_neighbours * chance * max(1 - chance, 0))
    is_mixed = n_changes - n_neighbours * chance >= _UNLIKELY_Z * spread
    return None if is_mixed and (n_changes or not n_neighbours) else numbers


def too_few_stretches(counts: Sequence[int]) -> str:
    """Return the caveat for these numbers of stretches in each class, if they allow no test."""
    if min(counts) >= FEWEST_STRETCHES:
        return ""
    return (
        f"The classes come in only {' and '.join(map(str, counts))} long stretches or files, so "
        "they cannot be told from drift, and there is no p-value. Alternate them at least "
        f"{FEWEST_STRETCHES} times each."
    )
