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
from rtsource.io.export.bundle import Bundle, to_ascii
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
_README = f"""EEG recorded by rtsource, unfiltered and as the amplifier sent it.

Events named rtsource/... are the protocol's own. {GAP} marks the first sample after a loss.
A recording whose sidecar has the Provenance "simulated" is not from a person.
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
        _write_sidecars(bundle, draft / stem)
        if bundle.recording.positions:
            _write_positions(bundle, draft / stem.with_name(stem.name.rpartition("_")[0]))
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
        has_code = row.get(_CODE, "") not in ("", "n/a")
        if code == (row[_CODE] if has_code else row["participant_id"].removeprefix("sub-")):
            return row["participant_id"]
    unnamed = "simulated" if bundle.recording.simulated else "01"
    label = re.sub("[^A-Za-z0-9]", "", to_ascii(code)) if bundle.participant.strip() else unnamed
    taken = [*(row["participant_id"] for row in rows), *(path.name for path in root.glob("sub-*"))]
    if not label or f"sub-{label}".casefold() in map(str.casefold, taken):
        label += f"x{_digest(code)}"
    rows.append({"participant_id": f"sub-{label}", _CODE: code})
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_table(draft / _PEOPLE, columns, ([r.get(c, "n/a") for c in columns] for r in rows))
    if not (root / "participants.json").exists():
        about = {_CODE: {"Description": "The participant's code, as it was typed."}}
        _write_json(draft / "participants.json", about)
    return f"sub-{label}"


def _stem(bundle: Bundle, root: Path, subject: str) -> Path:
    """Return where the recording goes. Only an earlier export of itself is replaced."""

    def under(session: str) -> Path:
        levels = [subject, *[f"ses-{session}"] * bool(session)]
        return Path(*levels, "eeg", "_".join([*levels, f"task-{_TASK}"]))

    session = f"{bundle.started:%Y%m%dT%H%M%S}" if bundle.started else ""
    if (sidecar := root / f"{under(session)}_eeg.json").exists():
        other = json.loads(sidecar.read_bytes()).get("Source", bundle.identity)
        session += f"x{_digest(bundle.identity)}" * (other != bundle.identity)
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


def _write_sidecars(bundle: Bundle, stem: Path) -> None:
    recording = bundle.recording
    channel_map = recording.channel_map
    types = bundle.types
    counts = Counter(types)
    status = ["bad" if name in channel_map.bad else "good" for name in channel_map.names]
    write_table(
        f"{stem}_channels.tsv",
        ["name", "type", "units", "status"],
        zip(map(one_line, channel_map.names), types, _units(bundle), status, strict=True),
    )
    if annotations := bundle.annotations:
        write_table(
            f"{stem}_events.tsv",
            ["onset", "duration", "trial_type", "sample", "elapsed"],
            (
                (f"{m.onset_s:.6f}", m.duration_s, m.label, round(m.onset_s * recording.sfreq), at)
                for m, at in zip(
                    annotations,
                    np.round(bundle.stamps_of(annotations) - bundle.clock[0], 4),
                    strict=True,
                )
            ),
        )
        _write_json(Path(f"{stem}_events.json"), _EVENT_COLUMNS)
    sidecar = {
        "TaskName": _TASK,
        "SamplingFrequency": recording.sfreq,
        "EEGReference": "none subtracted" if channel_map.needs_reference else "n/a",
        "PowerLineFrequency": "n/a",
        "SoftwareFilters": "n/a",
        "RecordingDuration": recording.duration_s,
        "RecordingType": "discontinuous" if recording.breaks else "continuous",
        **{f"{kind}ChannelCount": counts[kind] for kind in ("EEG", "EOG", "ECG", "EMG", "MISC")},
        "TriggerChannelCount": counts["TRIG"],
        "Provenance": "simulated" if recording.simulated else "recorded",
        "Source": bundle.identity,
        **({"MarkerStreamsLeftOut": bundle.left_out} if bundle.left_out else {}),
    }
    _write_json(Path(f"{stem}_eeg.json"), sidecar)


def _write_positions(bundle: Bundle, prefix: Path) -> None:
    positions = bundle.recording.positions or {}
    write_table(
        f"{prefix}_space-CapTrak_electrodes.tsv",
        ["name", "x", "y", "z"],
        ([name, *positions.get(name, [None] * 3)] for name in bundle.recording.signal.channels),
        missing="n/a",
    )
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    _write_json(Path(f"{prefix}_space-CapTrak_coordsystem.json"), system)


def _write_brainvision(bundle: Bundle, stem: Path) -> Path:
    """Store the numbers unscaled, with each channel's scale in the header, to avoid rounding."""
    recording = bundle.recording
    with replacing(stem.with_suffix(".eeg")) as partial, partial.open("wb") as file:
        for _, rows in bundle.chunks():
            with np.errstate(over="ignore"):
                file.write(rows.astype("<f4").tobytes())
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={stem.name}.eeg"]

    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    start = f",{bundle.started:%Y%m%d%H%M%S%f}" if bundle.started else ""
    lines.append(f"Mk1=New Segment,,1,1,0{start}")
    for number, marker in enumerate(bundle.annotations, start=2):
        what = "New Segment," if marker.label == GAP else f"Comment,{_field(marker.label)}"
        first, size = (round(s * recording.sfreq) for s in (marker.onset_s, marker.duration_s))
        lines.append(f"Mk{number}={what},{first + 1},{size},0")
    _write_text(stem.with_suffix(".vmrk"), "\n".join([*lines, ""]))

    names = recording.channel_map.names
    channels = enumerate(zip(names, bundle.microvolts, _units(bundle), strict=True), start=1)
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        f"; {SIMULATED if recording.simulated else 'Recorded by rtsource'}",
        *common,
        f"MarkerFile={stem.name}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / recording.sfreq!r}",
        "\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]",
        *(
            f"Ch{n}={_field(name)},,{uv or 1:.12g},{_field(unit)}"
            for n, (name, uv, unit) in channels
        ),
        "\n[Comment]\n",
    ]
    _write_text(stem.with_suffix(".vhdr"), "\n".join(lines))
    return stem.with_suffix(".vhdr")


def _units(bundle: Bundle) -> list[str]:
    return [
        "µV" if microvolts else bundle.other_unit(column) or "n/a"
        for column, microvolts in enumerate(bundle.microvolts)
    ]


def _field(text: str) -> str:
    return one_line(text).replace(",", r"\1")


def _write_json(path: Path, fields: dict[str, Any]) -> None:
    _write_text(path, json.dumps(fields, indent=2) + "\n")


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
