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

_UNLIKELY_Z = -1.645  # 5%, one-sided


def stretch_numbers(
    trials: Sequence[Trial], classes: Sequence[Hashable]
) -> NDArray[np.intp] | None:
    """Number each trial's stretch, or return None if the classes are mixed as by chance.

    A stretch is neighbouring trials of one class in one file. The classes count as mixed unless
    they change significantly less often than a random order would, by Wald and Wolfowitz's test, or
    never change within a file.
    """
    sources = list(dict.fromkeys(trial.source for trial in trials))
    file_numbers = {source: number for number, source in enumerate(sources)}

    def place(index: int) -> tuple[int, float]:
        return file_numbers[trials[index].source], trials[index].start_s

    in_order = sorted(range(len(trials)), key=place)
    stretches = groupby(in_order, lambda index: (trials[index].source, classes[index]))
    numbers = np.empty(len(trials), np.intp)
    for number, (_, members) in enumerate(stretches):
        numbers[list(members)] = number
    n_stretches = int(numbers.max(initial=0)) + 1
    n_changes = n_stretches - len(sources)
    n_neighbours = len(trials) - len(sources)
    if n_neighbours and not n_changes:
        return numbers
    if _changes_too_seldom(n_changes, n_neighbours, classes):
        return numbers
    return None


def _changes_too_seldom(n_changes: int, n_neighbours: int, classes: Sequence[Hashable]) -> bool:
    """Return whether so few pairs of neighbours differ in class that chance is unlikely."""
    n_trials = len(classes)
    shares = np.unique([str(each) for each in classes], return_counts=True)[1] / n_trials
    chance_of_change = float(1 - shares @ shares) * n_trials / max(n_trials - 1, 1)
    spread = math.sqrt(n_neighbours * chance_of_change * max(1 - chance_of_change, 0))
    return n_changes - n_neighbours * chance_of_change < _UNLIKELY_Z * spread


def too_few_stretches(counts: Sequence[int]) -> str:
    """Return the caveat for these numbers of stretches in each class, if they allow no test."""
    if min(counts) >= FEWEST_STRETCHES:
        return ""
    return (
        f"The classes come in only {' and '.join(map(str, counts))} long stretches or files, so "
        "they cannot be told from drift, and there is no p-value. Alternate them at least "
        f"{FEWEST_STRETCHES} times each."
    )
