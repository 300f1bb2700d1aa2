"""Exporting a session, or any recording, as BIDS, EDF, FIF or XDF."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, suggest
from rtsource.core.event_catalogue import ClockJumped, events_of
from rtsource.core.files import check_writable, replacing, staging
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.labels import unique
from rtsource.io.export.bids import write_bids
from rtsource.io.export.bundle import Bundle, Outlet, to_ascii
from rtsource.io.export.xdf import write_xdf
from rtsource.io.formats.timestamps import RegularStamps
from rtsource.io.recording import Recording
from rtsource.store.format import ROW_COLUMNS
from rtsource.store.reader import RecordedSession, read_session
from rtsource.store.recording import protocol_markers, session_recording

FORMATS = ("bids", "edf", "fif", "xdf")

_FEEDBACK = ("value", "level", "reward", "valid")


def export_session(
    folder: str | Path,
    out: str | Path,
    format: str | None = None,
    progress: Progress = no_progress,
    markers: Collection[str] = (),
) -> Path:
    """Export a session's raw input, markers, blocks and rewards; XDF gets its outputs too.

    Parameters
    ----------
    out
        The file to write, or the root of a new or existing BIDS data set.
    format
        One of :data:`FORMATS`; by default, the extension of ``out``.
    markers
        Other machines' marker streams to put in, beside those that the operator chose.

    Returns
    -------
    Path
        The file that holds the recording.
    """
    format = _choose_format(Path(out), format)
    session = read_session(folder)
    session.choose_markers(markers)
    recording = session_recording(session)
    recording.log_warnings()
    is_from_recording = bool(session.record.recording)
    # Such a session is dated by its replay, which says nothing of when the EEG was recorded.
    started = None if is_from_recording else datetime.fromisoformat(session.record.started)
    bundle = Bundle(
        recording,
        events=protocol_markers(session),
        stamps=_stamps(session),
        left_out=session.markers_left_out,
        session_id=session.record.id,
        outlets=_outlets(session),
        is_from_recording=is_from_recording,
        started=started,
        participant=session.record.participant,
        progress=progress,
    )
    return _write(bundle, Path(out), format)


def export_recording(
    recording: Recording,
    out: str | Path,
    format: str | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Write any recording with its markers and gaps, as :func:`export_session` does."""
    return _write(
        Bundle(recording, progress=progress), Path(out), _choose_format(Path(out), format)
    )


def _choose_format(out: Path, format: str | None) -> str:
    suffix = out.suffix.casefold().lstrip(".")
    chosen = (format or suffix).casefold()
    if chosen not in FORMATS:
        wrong = f"There is no format {format!r}" if format else f"{out.name} names no format"
        raise ConfigError(f"{wrong}.{suggest(chosen, FORMATS)} Give `format={'|'.join(FORMATS)}`.")
    if chosen != "bids" and out.is_dir():
        raise ConfigError(f"{out} is a folder. Give a file, such as {out / f'session.{chosen}'}.")
    if chosen != "bids" and suffix != chosen:
        raise ConfigError(
            f"Other programs know {chosen.upper()} by its extension. End `out=` in .{chosen}."
        )
    return chosen


def _write(bundle: Bundle, out: Path, format: str) -> Path:
    if bundle.recording.path and out.resolve() == bundle.recording.path.resolve():
        raise ConfigError(f"{out} is the recording itself. Give another `out=`.")
    if format == "bids":
        return write_bids(bundle, out)
    check_writable(out)
    if format == "fif":
        _write_fif(bundle, out)
        return out
    with replacing(out) as partial:
        if format == "edf":
            from rtsource.io.export.edf import write_edf

            write_edf(bundle, partial)
        else:
            write_xdf(bundle, partial)
    return out


def _write_fif(bundle: Bundle, out: Path) -> None:
    from rtsource.io.formats.mne_raw import recording_raw

    raw = recording_raw(bundle.recording, bundle.annotations)
    names = unique([to_ascii(name) for name in raw.ch_names])
    raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)), verbose="error")
    raw.info["description"] = bundle.caveat or None
    if bundle.started:
        raw.set_meas_date(bundle.started.astimezone(UTC))
    bundle.progress("Writing", 0.0)
    # Past 2 GB there are several files that name each other, so they need their final names.
    with staging(out.parent) as draft:
        # MNE reads a whole buffer for any sample in it, so long ones slow every later reading.
        raw.save(draft / out.name, fmt="double", buffer_size_sec=1, verbose="error")


def _stamps(session: RecordedSession) -> Floats:
    jumps = [session.position(e.sample) for e in events_of(ClockJumped, session.events)]
    return RegularStamps.fit(
        session.stamps(), session.sfreq, sorted({*session.breaks, *jumps})
    ).stamps


def _outlets(session: RecordedSession) -> list[Outlet]:
    def outlet(suffix: str, names: tuple[str, ...], units: list[str], columns: list[int]) -> Outlet:
        def rows() -> Iterator[tuple[Floats, Samples]]:
            for stored in session.rows():
                yield stored[:, ROW_COLUMNS.index("stamp")], np.take(stored, columns, axis=1)

        return Outlet(f"{session.record.outlets or 'rtsource'}-{suffix}", names, tuple(units), rows)

    columns = [ROW_COLUMNS.index(name) for name in _FEEDBACK]
    outlets = [outlet("feedback", names=_FEEDBACK, units=[""] * len(_FEEDBACK), columns=columns)]
    if not session.sealed:
        units = [feature.get("unit", "") for feature in session.record.layout["features"]]
        columns = [ROW_COLUMNS.index("input_valid")]
        columns += range(len(ROW_COLUMNS), len(ROW_COLUMNS) + len(units))
        names = ("valid", *session.feature_names)
        outlets.append(outlet("features", names=names, units=["", *units], columns=columns))
    return outlets
