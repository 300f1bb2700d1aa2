"""MNE's readers fail in a dozen ways, which have only a few cures."""

from collections.abc import Iterator
from contextlib import contextmanager

import mne

from rtsource.core.errors import DataError, RtsourceError


@contextmanager
def blaming(name: str, level: str = "error") -> Iterator[None]:
    """Silence MNE below ``level``, and report its failures as the file's."""
    try:
        with mne.use_log_level(level):
            yield
    except (RtsourceError, MemoryError, PermissionError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, FileNotFoundError):
            text = f"lacks a file that was saved beside it ({reason}). Copy that too."
        elif isinstance(error, NotImplementedError) or "number of trials" in reason:
            text = f"is of a form that is not read ({reason}). Save it as continuous EDF or FIF."
        else:
            text = (
                f"cannot be read ({reason}). It may be incomplete, or not what its extension says. "
                "Copy it again, with any files that were saved beside it."
            )
        raise DataError(f"{name} {text}") from error
