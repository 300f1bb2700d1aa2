"""Pilot sessions, as tapes of their trained features for a yoked sham to play."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtsource.config.files import without_session_keys
from rtsource.config.load import stored_config
from rtsource.core.errors import DataError, list_some
from rtsource.core.plain import without_unset
from rtsource.core.signal import Floats
from rtsource.protocol.distribution import HISTORY_STEP_S
from rtsource.protocol.resting_level import RestingLevel
from rtsource.results.trace import Trace, read_trace
from rtsource.store.amending import exclusion_reason
from rtsource.store.format import SessionRecord
from rtsource.store.reader import RecordedSession, is_session, list_sessions, read_session
from rtsource.study.ledger.design import spelt_as_in

PilotFeatures: TypeAlias = Mapping[str, Floats]
"""By kind of block, ``baseline`` or ``feedback``: a loop of rows, one column for each feature."""

_LEAST_CLEAN = 0.5  # of the protocol's feedback time
_BLEND_S = 0.5
_SITE_KEYS = ("format_version", "name", "description", "skip", "osc", "display")


@dataclass(frozen=True)
class Donor:
    """One pilot participant, with the tapes of each of their sessions in order."""

    name: str
    sessions: tuple[PilotFeatures, ...]
    simulated: bool


class _Pilot(NamedTuple):
    """One pilot session."""

    record: SessionRecord
    tapes: PilotFeatures


def read_donors(
    paths: Sequence[Path], config: Mapping[str, Any], features: Sequence[str], *, rehearsal: bool
) -> list[Donor]:
    """Read sessions, or folders of them. An error lists every one that cannot serve."""
    folders = []
    unfit = []
    for path in paths:
        found = [path] if is_session(path) else list_sessions(path)
        if not found:
            unfit.append(f"{path} holds no session")
        folders += [folder.resolve() for folder in found]
    people: dict[str, list[_Pilot]] = {}
    for folder in dict.fromkeys(folders):
        try:
            session = read_session(folder)
            _check_origin(session, config, rehearsal=rehearsal)
            pilot = _Pilot(session.record, _tapes(session, features))
        except DataError as error:
            unfit.append(f"{folder.name}: {error}")
            continue
        name = session.record.participant or folder.name
        people.setdefault(spelt_as_in(name, people) or name, []).append(pilot)
    if unfit:
        heading = "Not every pilot can be yoked to. Leave these out, or record them again:"
        raise DataError("\n  - ".join([heading, *unfit]))
    return [_donor(name, pilots) for name, pilots in people.items()]


def pack_pilot_features(tapes: PilotFeatures) -> bytes:
    """Return one session's tapes as they are encrypted."""
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **tapes)
    return file.getvalue()


def unpack_pilot_features(packed: bytes) -> PilotFeatures:
    """Undo :func:`pack_pilot_features`."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as stored:
        return dict(stored)


def _donor(name: str, pilots: Sequence[_Pilot]) -> Donor:
    in_order = sorted(pilots, key=lambda pilot: pilot.record.started)
    return Donor(
        name=name,
        sessions=tuple(pilot.tapes for pilot in in_order),
        simulated=any(pilot.record.header.simulated for pilot in pilots),
    )


def _check_origin(session: RecordedSession, config: Mapping[str, Any], *, rehearsal: bool) -> None:
    if session.record.study:
        raise DataError("it belongs to a study")
    if session.record.recording and not rehearsal:
        raise DataError("it was made from a recording, so nobody received its feedback")
    excluded = exclusion_reason(session.folder)
    if excluded:
        raise DataError(f"it was excluded: {excluded}")
    ours = _comparable(config)
    theirs = _comparable(session.record.config)
    differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if differing:
        raise DataError(f"it ran with another config; {list_some(differing)} differ")


def _tapes(session: RecordedSession, features: Sequence[str]) -> PilotFeatures:
    trace = read_trace(session, also=features)
    feedback_s = sum(
        block.duration_s
        for block in trace.protocol.schedule
        if block.kind == "feedback" and not block.until
    )
    needed_s = max(_LEAST_CLEAN * feedback_s, 1.0)
    clean_s = trace.step_s @ trace.columns["valid"]
    if clean_s < needed_s:
        raise DataError(f"it has {clean_s:.0f} s of valid feedback, and needs {needed_s:.0f} s")
    table = np.column_stack([trace.features[name] for name in features])
    if trace.protocol.feedback.recentre:
        table = _recentred(table, trace)
    runs = {kind: list(_clean_runs(trace, table, kind)) for kind in ("baseline", "feedback")}
    return {kind: _loop(table, trace, found) for kind, found in runs.items() if found}


def _recentred(table: Floats, trace: Trace) -> Floats:
    """Return the features less their level at rest, as the pilot's own feedback counted them.

    A tape has no rests, and is played from any point. So its drift cannot be taken out later.
    """
    stride = max(1, round(HISTORY_STEP_S / trace.step_s.max()))
    recentred = table.copy()
    for column in recentred.T:
        level = RestingLevel()
        for span in trace.spans:
            values = column[span.rows][trace.clean[span.rows]][::stride].tolist()
            if span.kind == "baseline" and not span.abandoned:
                level = RestingLevel(values)
            elif span.kind in ("calibration", "rest"):
                for value in values:
                    level.add(value)
            column[span.rows] -= level.value
    return recentred


def _comparable(config: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what may differ from person to person, or changes no feature."""
    whole = stored_config(config, "a pilot").model_dump(mode="json")  # an old one lacks newer keys
    sections = {key: value for key, value in whole.items() if key not in _SITE_KEYS}
    sections["bands"] = {**sections.get("bands", {}), "channels": None}
    return dict(without_unset(without_session_keys(sections)))


def _clean_runs(trace: Trace, table: Floats, kind: str) -> Iterator[np.ndarray]:
    """Yield the row numbers of each unbroken clean stretch in the blocks of a kind."""
    usable = trace.clean & np.isfinite(table).all(axis=1)
    for span in trace.spans:
        if span.kind == kind and not span.abandoned:
            rows = span.rows.start + np.flatnonzero(usable[span.rows])
            after_breaks = np.flatnonzero(np.diff(rows) > 1) + 1
            yield from (run for run in np.split(rows, after_breaks) if len(run))


def _loop(table: Floats, trace: Trace, runs: Sequence[np.ndarray]) -> Floats:
    """Join the runs into a loop with no repeated row, blending each seam so that none shows.

    A feature may stand still for several rows. The tape keeps only the rows in which it moved,
    since it is played at the pace of the listener's own feature.
    """
    changed = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    pieces = []
    for rows in runs:
        is_kept = changed[rows] | (rows == rows[0])
        pieces.append(table[rows[is_kept]])
    rows_per_s = sum(map(len, pieces)) / trace.step_s[np.concatenate(runs)].sum()
    n_blended = int(_BLEND_S * rows_per_s)
    long = [piece for piece in pieces if len(piece) > 2 * n_blended]
    if not long:
        return np.concatenate(pieces)
    ramp = np.linspace(0, 1, n_blended + 2)[1:-1, None]
    parts = []
    for before, piece in zip([long[-1], *long], long, strict=False):
        parts.append((1 - ramp) * before[len(before) - n_blended :] + ramp * piece[:n_blended])
        parts.append(piece[n_blended : len(piece) - n_blended])
    return np.concatenate(parts)
