"""MNE's readers fail in a dozen ways, which all mean one thing to the user."""

from collections.abc import Iterator
from contextlib import contextmanager

import mne

from rtsource.core.errors import DataError


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Silence MNE, and report its failures as the file's."""
    try:
        with mne.use_log_level("error"):
            yield
    except Exception as error:
        raise DataError(
            f"{name} is damaged, incomplete or not what its extension says "
            f"({str(error).strip() or type(error).__name__}). Copy it again, with any files "
            "that were saved beside it."
        ) from error
