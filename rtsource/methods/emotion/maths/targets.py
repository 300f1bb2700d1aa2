"""What is decoded: a rating split in two, or a set of classes."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.core.signal import Floats

MOST_CLASSES = 16
UNLABELLED = -1
RATING_CLASSES = ("low", "high")

Labels = NDArray[np.intp]
"""Indexes into a target's classes, or ``UNLABELLED``."""


class Target(Settings):
    """One column of labels.

    A machine is a classifier that answers yes or no. Two classes take one machine. More classes
    take one each, which tells that class from the rest.
    """

    name: str
    classes: tuple[str, ...] = Field(min_length=2, max_length=MOST_CLASSES)
    is_rating: bool = False

    @property
    def positives(self) -> range:
        """The class that each of its machines answers yes to."""
        if len(self.classes) == 2:
            return range(1, 2)
        return range(len(self.classes))

    def signs(self, labels: Labels) -> NDArray[np.int8]:
        """Turn ``(..., n_windows)`` labels into ``(..., n_machines, n_windows)`` signs."""
        labels = labels[..., np.newaxis, :]
        is_positive = labels == np.array(self.positives)[:, np.newaxis]
        signs = np.where(is_positive, 1, -1)
        return np.where(labels == UNLABELLED, 0, signs).astype(np.int8)

    def by_class(self, decisions: Floats) -> Floats:
        """Turn decisions, with machines on the last axis, into one for each class."""
        if len(self.classes) == 2:
            return decisions * [-1, 1]
        return decisions


def probability_names(targets: Sequence[Target]) -> list[str]:
    """Name the live features: a rating's chance of being high, and each class's chance."""
    names: list[str] = []
    for target in targets:
        endings = ("",) if target.is_rating else target.classes
        for text in endings:
            words = f"emotion {target.name} {re.sub('^-', 'minus ', text)}".casefold()
            stem = "_".join(re.findall(r"\w+", words))
            name = stem
            number = 1
            while name in names or name == "emotion":
                number += 1
                name = f"{stem}_{number}"
            names.append(name)
    return names
