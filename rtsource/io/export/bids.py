"""Writing one recording into a BIDS data set, as BrainVision files with their sidecars."""

import hashlib
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rtsource._version import __version__
from rtsource.core.errors import DataError
from rtsource.core.files import replacing, staging, turn_at
from rtsource.io.annotations import GAP, SIMULATED
from rtsource.io.export.bundle import FROM_RECORDING, Bundle, to_ascii
from rtsource.io.tables import read_table, write_table
from rtsource.io.text import one_line, tidy

_TASK = "neurofeedback"
_DESCRIPTION = "dataset_description.json"
_PEOPLE = "participants.tsv"
_CODE = "code"
_EVENT_COLUMNS = {
    "sample": {"Description": "The number of the sample at the onset. The first sample is 0."},
    "elapsed": {"Description": "The time since the first sample, gaps included.", "Units": "s"},
}
_README = f"""EEG exported by rtsource, unfiltered and as rtsource received it.

Events named rtsource/... are the protocol's own. {GAP} marks the first sample after a loss.
A recording whose sidecar has the Provenance "simulated" is not from a person.
One whose sidecar has MadeFromRecording was made from an earlier recording, whose date is not given.
Its events rtsource/... were computed afterwards, and nobody received that feedback.
"""


def write_bids(bundle: Bundle, root: Path) -> Path:
    """Begin or extend the data set at ``root``, and return the recording's header file."""
    is_taken = root.exists() and (not root.is_dir() or any(root.glob("[!.]*")))
    if is_taken and not (root / _DESCRIPTION).is_file():
        raise DataError(
            f"{root} is in use and is not a BIDS data set. Give a new folder as `out=`."
        )
    with turn_at(root), staging(root) as draft:
        subject = _enter_subject(bundle, root, draft)
        stem = _stem(bundle, root, subject)
        if not (root / _DESCRIPTION).exists():
            _describe_data_set(draft, bundle.recording.simulated)
        _write_channels(bundle, draft / stem)
        _write_events(bundle, draft / stem)
        _describe_recording(bundle, draft / stem)
        if bundle.recording.positions:
            without_task = stem.with_name(stem.name.rpartition("_")[0])
            _write_positions(bundle, draft / without_task)
        header = _write_brainvision(bundle, draft / f"{stem}_eeg")
    return root / header.relative_to(draft)


def _enter_subject(bundle: Bundle, root: Path, draft: Path) -> str:
    """Return the person's label. That has only letters and digits, so the table keeps the code."""
    code = tidy(bundle.participant).removeprefix("sub-") or f"unnamed in {bundle.identity}"
    rows: list[dict[str, str]] = []
    if (root / _PEOPLE).exists():
        table = read_table(root / _PEOPLE, required=["participant_id"])
        rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    for row in rows:
        if _code_of(row) == code:
            return row["participant_id"]
    taken = [row["participant_id"] for row in rows] + [path.name for path in root.glob("sub-*")]
    subject = _new_subject(bundle, code, taken)
    rows.append({"participant_id": subject, _CODE: code})
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[row.get(column, "n/a") for column in columns] for row in rows]
    write_table(draft / _PEOPLE, columns, cells)
    if not (root / "participants.json").exists():
        about = {_CODE: {"Description": "The participant's code, as it was typed."}}
        _write_json(draft / "participants.json", about)
    return subject


def _code_of(row: dict[str, str]) -> str:
    """Return a listed person's code. One whom another program entered has only a label."""
    if row.get(_CODE, "") in ("", "n/a"):
        return row["participant_id"].removeprefix("sub-")
    return row[_CODE]


def _new_subject(bundle: Bundle, code: str, taken: list[str]) -> str:
    """Return ``sub-`` and a label for this code, which none of the ``taken`` ones has."""
    if bundle.participant.strip():
        label = re.sub("[^A-Za-z0-9]", "", to_ascii(code))
    elif bundle.recording.simulated:
        label = "simulated"
    else:
        label = "01"
    if not label or f"sub-{label}".casefold() in map(str.casefold, taken):
        label += f"x{_digest(code)}"
    return f"sub-{label}"


def _stem(bundle: Bundle, root: Path, subject: str) -> Path:
    """Return where the recording goes. Only an earlier export of itself is replaced."""

    def under(session: str) -> Path:
        levels = [subject]
        if session:
            levels.append(f"ses-{session}")
        return Path(*levels, "eeg", "_".join([*levels, f"task-{_TASK}"]))

    session = ""
    if bundle.started:
        session = f"{bundle.started:%Y%m%dT%H%M%S}"
    elif bundle.is_from_recording:
        session = f"replay{_digest(bundle.identity)}"
    sidecar = root / f"{under(session)}_eeg.json"
    if sidecar.exists():
        earlier = json.loads(sidecar.read_bytes()).get("Source", bundle.identity)
        if earlier != bundle.identity:
            session += f"x{_digest(bundle.identity)}"
    return under(session)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _describe_data_set(root: Path, simulated: bool) -> None:
    description = {
        "Name": SIMULATED if simulated else "EEG neurofeedback",
        "BIDSVersion": "1.9.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "rtsource", "Version": __version__}],
    }
    _write_json(root / _DESCRIPTION, description)
    _write_text(root / "README", _README)


def _write_channels(bundle: Bundle, stem: Path) -> None:
    channel_map = bundle.recording.channel_map
    rows = [
        (one_line(name), kind, unit, "bad" if name in channel_map.bad else "good")
        for name, kind, unit in zip(channel_map.names, bundle.types, _units(bundle), strict=True)
    ]
    write_table(f"{stem}_channels.tsv", ["name", "type", "units", "status"], rows)


def _write_events(bundle: Bundle, stem: Path) -> None:
    annotations = bundle.annotations
    if not annotations:
        return
    elapsed = np.round(bundle.stamps_of(annotations) - bundle.clock[0], 4)
    rows = []
    for marker, elapsed_s in zip(annotations, elapsed, strict=True):
        sample = round(marker.onset_s * bundle.recording.sfreq)
        rows.append((f"{marker.onset_s:.6f}", marker.duration_s, marker.label, sample, elapsed_s))
    columns = ["onset", "duration", "trial_type", "sample", "elapsed"]
    write_table(f"{stem}_events.tsv", columns, rows)
    _write_json(Path(f"{stem}_events.json"), _EVENT_COLUMNS)


def _describe_recording(bundle: Bundle, stem: Path) -> None:
    recording = bundle.recording
    counts = Counter(bundle.types)
    sidecar: dict[str, Any] = {
        "TaskName": _TASK,
        "SamplingFrequency": recording.sfreq,
        "EEGReference": "none subtracted" if recording.channel_map.needs_reference else "n/a",
        "PowerLineFrequency": "n/a",
        "SoftwareFilters": "n/a",
        "RecordingDuration": recording.duration_s,
        "RecordingType": "discontinuous" if recording.breaks else "continuous",
        **{f"{kind}ChannelCount": counts[kind] for kind in ("EEG", "EOG", "ECG", "EMG", "MISC")},
        "TriggerChannelCount": counts["TRIG"],
        "Provenance": "simulated" if recording.simulated else "recorded",
        "Source": bundle.identity,
    }
    if bundle.is_from_recording:
        sidecar["MadeFromRecording"] = FROM_RECORDING
    if bundle.left_out:
        sidecar["MarkerStreamsLeftOut"] = bundle.left_out
    _write_json(Path(f"{stem}_eeg.json"), sidecar)


def _write_positions(bundle: Bundle, prefix: Path) -> None:
    positions = bundle.recording.positions or {}
    unknown = (None, None, None)
    rows = [[name, *positions.get(name, unknown)] for name in bundle.recording.signal.channels]
    path = f"{prefix}_space-CapTrak_electrodes.tsv"
    write_table(path, ["name", "x", "y", "z"], rows, missing="n/a")
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    _write_json(Path(f"{prefix}_space-CapTrak_coordsystem.json"), system)


def _write_brainvision(bundle: Bundle, stem: Path) -> Path:
    """Store the numbers unscaled, with each channel's scale in the header, to avoid rounding."""
    with replacing(stem.with_suffix(".eeg")) as partial, partial.open("wb") as file:
        for _, rows in bundle.chunks():
            with np.errstate(over="ignore"):
                file.write(rows.astype("<f4").tobytes())
    _write_text(stem.with_suffix(".vmrk"), _marker_file(bundle, stem.name))
    _write_text(stem.with_suffix(".vhdr"), _header_file(bundle, stem.name))
    return stem.with_suffix(".vhdr")


def _common_infos(name: str) -> list[str]:
    return ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={name}.eeg"]


def _marker_file(bundle: Bundle, name: str) -> str:
    sfreq = bundle.recording.sfreq
    first_marker = "Mk1=New Segment,,1,1,0"
    if bundle.started:
        first_marker += f",{bundle.started:%Y%m%d%H%M%S%f}"
    lines = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        *_common_infos(name),
        "",
        "[Marker Infos]",
        first_marker,
    ]
    for number, marker in enumerate(bundle.annotations, start=2):
        what = "New Segment," if marker.label == GAP else f"Comment,{_field(marker.label)}"
        position = round(marker.onset_s * sfreq) + 1
        size = round(marker.duration_s * sfreq)
        lines.append(f"Mk{number}={what},{position},{size},0")
    return "\n".join(lines) + "\n"


def _header_file(bundle: Bundle, name: str) -> str:
    recording = bundle.recording
    names = recording.channel_map.names
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        f"; {bundle.caveat or 'Exported by rtsource'}",
        *_common_infos(name),
        f"MarkerFile={name}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / recording.sfreq!r}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
    ]
    channels = zip(names, bundle.microvolts, _units(bundle), strict=True)
    for number, (channel, microvolts, unit) in enumerate(channels, start=1):
        lines.append(f"Ch{number}={_field(channel)},,{microvolts or 1:.12g},{_field(unit)}")
    lines += ["", "[Comment]"]
    return "\n".join(lines) + "\n"


def _units(bundle: Bundle) -> list[str]:
    return [
        "µV" if microvolts else bundle.other_unit(column) or "n/a"
        for column, microvolts in enumerate(bundle.microvolts)
    ]


def _field(text: str) -> str:
    """Return text as one field of a BrainVision line, which has a code for the comma."""
    return one_line(text).replace(",", r"\1")


def _write_json(path: Path, fields: dict[str, Any]) -> None:
    _write_text(path, json.dumps(fields, indent=2) + "\n")


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
