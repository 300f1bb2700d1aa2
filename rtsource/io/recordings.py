"""Opening a recording of any supported format."""

from pathlib import Path

from rtsource.core.errors import DataError
from rtsource.core.header import Overrides
from rtsource.io.recording import Recording


def read_recording(
    path: str | Path,
    overrides: Overrides | None = None,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Recording:
    """Open a recording."""
    from rtsource.io.mne_raw import read_with_mne

    path = Path(path)
    if not path.exists():
        raise DataError(f"There is no file {path}. Check the path.")
    return Recording.from_contents(read_with_mne(path), overrides, path).crop(start_s, stop_s)
