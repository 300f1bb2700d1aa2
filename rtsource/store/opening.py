"""Opening a recording of any supported format."""

import re
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.header import Overrides
from rtsource.io.formats import bids, kinds
from rtsource.io.formats.counted import follow_counter
from rtsource.io.formats.edf import read_edf
from rtsource.io.formats.text_recording import read_text_recording
from rtsource.io.recording import Contents, Recording
from rtsource.store.format import LOG_FILE, RECORD_FILE
from rtsource.store.reader import is_session, list_sessions, read_record, read_session
from rtsource.store.recording import session_recording

_XDF_STREAM = re.compile(r"(.+\.xdf(?:z|\.gz)?)#(.+)", re.IGNORECASE)


def read_recording(
    path: str | Path,
    overrides: Overrides | None = None,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Recording:
    """Open a recording, a BIDS data set with one recording, or a session's folder.

    Every guess and repair is listed in ``channel_map.problems``, and the warnings are logged.

    Parameters
    ----------
    path
        ``FILE.xdf#NAME`` chooses among the streams of an XDF file.
    overrides
        Labels, unit, rate and positions, where the file omits them or has them wrong.
    start_s, stop_s
        The part to use.

    Raises
    ------
    DataError
        If the file is unreadable, holds no EEG, or has a unit that its amplitude rules out.
    """
    path = Path(path)
    overrides = overrides or Overrides()
    try:
        recording = _open(path, overrides)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except MemoryError as error:
        raise DataError(
            f"{path.name} is of a format that is read whole, and does not fit in this machine's "
            "memory. Close other programs, or save it as EDF, BrainVision or FIF."
        ) from error
    recording.log_warnings()
    return recording.crop(start_s, stop_s)


def whole_session(path: Path) -> Path:
    """Return a session's folder for its record or its log, and any other path as it is."""
    if path.name in (RECORD_FILE, LOG_FILE):
        return path.parent
    return path


def refuse_if_sealed(path: Path | None, *, what: str) -> None:
    """Refuse a session whose study is still blinded, for work that shows how its EEG changed.

    ``what`` names that work in the message, such as "an assessment".
    """
    if path is None:
        return
    folder = whole_session(path)
    if is_session(folder) and read_record(folder).blinded and read_session(folder).sealed:
        raise ConfigError(
            f"{folder.resolve().name} belongs to a blinded study, and {what} could give the arm "
            "away. Use a recording from outside the study, or wait until it is unblinded."
        )


def _open(path: Path, overrides: Overrides) -> Recording:
    path, stream = _split_stream(path)
    if not path.exists():
        raise DataError(f"There is no file {path}. Check the path.")
    path = whole_session(path)
    if is_session(path):
        return session_recording(read_session(path), overrides)
    if path.is_dir() and path.suffix.casefold() not in kinds.FOLDER_ENDINGS:
        sessions = list_sessions(path)
        if sessions:
            raise DataError(f"{path} holds sessions. Give one of them, such as {sessions[-1]}.")
        path = bids.find_recording(path)
    if path.is_file() and not path.stat().st_size:
        raise DataError(f"{path.name} is empty. Copy or export it again.")
    kind, path = kinds.identify(path)
    contents = _read(path, kind, overrides, stream)
    if bids.is_bids_file(path):
        contents = bids.with_sidecars(contents, path)
    return Recording.from_contents(contents, overrides, path)


def _split_stream(path: Path) -> tuple[Path, str | None]:
    """Return the file and the stream of ``FILE.xdf#NAME``, and any other path with None."""
    match = _XDF_STREAM.fullmatch(str(path))
    if match is None or path.exists():
        return path, None
    return Path(match[1]), match[2]


def _read(path: Path, kind: str, overrides: Overrides, stream: str | None) -> Contents:
    if kind == "EDF":
        return follow_counter(read_edf(path), overrides)
    if kind == "text":
        return read_text_recording(path, overrides)
    if kind == "XDF":
        from rtsource.io.formats.xdf import read_xdf

        return read_xdf(path, overrides, stream)
    from rtsource.io.formats.mne_files import read_with_mne

    return follow_counter(read_with_mne(path, kind), overrides)


def files_of(path: Path) -> list[Path]:
    """Return every file on which a recording, an image or a table at ``path`` may depend."""
    path, _ = _split_stream(path)
    if path.is_dir():
        return sorted(filter(Path.is_file, path.rglob("*")))
    if not path.is_file():
        return []
    if path.name.startswith("sub-"):
        return kinds.companions(path) + bids.sidecars_of(path)
    return kinds.companions(path)
