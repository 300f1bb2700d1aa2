"""The preprocessed files of the DEAP data set (Koelstra and others, 2012)."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats, Signal
from rtsource.methods.emotion.training.array_pickle import NotArraysError, unpickle_arrays

RATINGS = ("valence", "arousal", "dominance", "liking")
SIGNAL = Signal(
    128.0,
    (
        *("Fp1", "AF3", "F3", "F7", "FC5", "FC1", "C3", "T7", "CP5", "CP1", "P3", "P7", "PO3"),
        *("O1", "Oz", "Pz", "Fp2", "AF4", "Fz", "F4", "F8", "FC6", "FC2", "Cz", "C4", "T8"),
        *("CP6", "CP2", "P4", "P8", "PO4", "O2"),
    ),
)
BASELINE_S = 3.0
HIGHPASS_HZ = 4.0
MOST_BYTES = 2**29  # a person's file has about 100 MB

_NAME = re.compile(r"s\d+\.(dat|mat)", re.IGNORECASE)
_CURE = "Use the files of DEAP's data_preprocessed_python or data_preprocessed_matlab."


@dataclass(frozen=True, eq=False)
class DeapPerson:
    """One file.

    Attributes
    ----------
    microvolts
        ``(n_trials, n_samples, 32)``; each trial starts with its baseline.
    ratings
        ``(n_trials, 4)``, in the order of ``RATINGS``.
    """

    microvolts: np.ndarray
    ratings: Floats


def is_deap(path: Path) -> bool:
    """Return whether a path is meant as DEAP's folder or one of its files, and not as a table."""
    return path.is_dir() or path.suffix.casefold() in (".dat", ".mat")


def find_people(path: Path) -> dict[str, Path]:
    """Return each person's file. Of two formats of one person, the pickle is taken."""
    if path.is_file():
        return {path.stem: path}
    if not path.is_dir():
        raise DataError(f"There is no file {path}. Check the path.")
    for pattern in ("*", "data_preprocessed_*/*"):
        files = [file for file in path.glob(pattern) if _NAME.fullmatch(file.name)]
        people: dict[str, Path] = {}
        for file in sorted(files):  # .dat comes before .mat
            people.setdefault(file.stem.casefold(), file)
        if people:
            return dict(sorted(people.items()))
    raise DataError(
        f"{path} has no file like s01.dat or s01.mat. {_CURE} Or give a table of trials."
    )


def read_person(path: Path) -> DeapPerson:
    """Read a file. Nothing that a pickle names is imported or run."""
    try:
        size = path.stat().st_size
        if size > MOST_BYTES:
            raise DataError(f"{path.name} has {size:,} bytes, past the limit of 512 MiB. {_CURE}")
        arrays = _read_matlab(path) if path.suffix.casefold() == ".mat" else _read_pickle(path)
    except DataError:
        raise
    except Exception as error:  # either parser fails in any way on a damaged file
        raise DataError(
            f"{path.name} is unreadable ({str(error)[:200] or type(error).__name__}). "
            f"Copy it again. {_CURE}"
        ) from error
    data = arrays.get("data")
    labels = arrays.get("labels")
    if not (_is_numbers(data) and _is_numbers(labels)):
        raise DataError(f"{path.name} lacks the arrays 'data' and 'labels'. {_CURE}")
    width = len(SIGNAL.channels)
    if (
        data.ndim != 3
        or data.shape[1] not in (width, 40)
        or data.shape[2] < SIGNAL.n_samples(BASELINE_S + 1)
        or labels.shape != (len(data), len(RATINGS))
        or not len(data)
    ):
        raise DataError(
            f"{path.name} has data of shape {data.shape} and labels of shape {labels.shape}, where "
            f"DEAP has (40, 40, 8064) and (40, 4). {_CURE}"
        )
    return DeapPerson(data[:, :width].swapaxes(1, 2), labels.astype(float))


def _is_numbers(value: Any) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"


def _read_matlab(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    return read_mat(path, variable_names=["data", "labels"])


def _read_pickle(path: Path) -> dict[str, Any]:
    try:
        return unpickle_arrays(path.read_bytes())
    except NotArraysError as error:
        raise DataError(
            f"{path.name} is refused, and nothing in it was run: this pickle holds {error}, and "
            f"only arrays of numbers are read. {_CURE}"
        ) from None
