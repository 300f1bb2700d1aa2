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
    """One column. Two classes take one machine, and more take one each, against the rest."""

    name: str
    classes: tuple[str, ...] = Field(min_length=2, max_length=MOST_CLASSES)
    is_rating: bool = False

    @property
    def positives(self) -> range:
        """The class that each of its machines answers yes to."""
        return range(1, 2) if len(self.classes) == 2 else range(len(self.classes))

    def signs(self, labels: Labels) -> NDArray[np.int8]:
        """Turn ``(..., n_windows)`` labels into ``(..., n_machines, n_windows)`` signs."""
        labels = labels[..., np.newaxis, :]
        is_positive = labels == np.array(self.positives)[:, np.newaxis]
        return (np.where(is_positive, 1, -1) * (labels != UNLABELLED)).astype(np.int8)

    def by_class(self, decisions: Floats) -> Floats:
        """Turn decisions, with machines on the last axis, into one for each class."""
        return decisions * [-1, 1] if len(self.classes) == 2 else decisions


def probability_names(targets: Sequence[Target]) -> list[str]:
    """Name the live features: a rating's chance of being high, and each class's chance."""
    names: list[str] = []
    for target in targets:
        for text in ("",) if target.is_rating else target.classes:
            words = f"emotion {target.name} {re.sub('^-', 'minus ', text)}".casefold()
            name = stem = "_".join(re.findall(r"\w+", words))
            number = 1
            while name in names or name == "emotion":
                number += 1
                name = f"{stem}_{number}"
            names.append(name)
    return names
