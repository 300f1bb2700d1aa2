"""Finding a recording in a BIDS data set, and what its sidecars add."""

import dataclasses
import json
import re
from collections import defaultdict
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.signal import Floats
from rtsource.io import text
from rtsource.io.annotations import is_bad, is_break, says_simulated, sort_annotations
from rtsource.io.channels.positions import table_positions, to_head_frame
from rtsource.io.channels.units import is_unstated
from rtsource.io.recording import Contents
from rtsource.io.tables import MAX_TABLE_BYTES, Table, read_table

_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_LEVELS = ("", "eeg/", "ses-*/eeg/", "sub-*/eeg/", "sub-*/ses-*/eeg/")
_NOSE_ON_X = ("eeglab", "ctf", "4dbti", "kityokogawa")
_DEEPEST = 3
_CONDITION = re.compile(r"(^|_)(type|condition|cond|category|class)$", re.IGNORECASE)
_MOST_CONDITIONS = 64


def is_bids_file(path: Path) -> bool:
    """Return whether a file is named as a BIDS EEG recording."""
    return path.name.startswith("sub-") and path.stem.endswith("_eeg")


def find_recording(folder: Path) -> Path:
    """Return the one recording in a BIDS data set, or in one of its folders."""
    found = find_recordings(folder)
    if len(found) > 1:
        names = list_some((path.relative_to(folder).as_posix() for path in found), most=4)
        raise DataError(f"{folder} holds {len(found)} recordings. Give one of them: {names}.")
    return found[0]


def find_recordings(folder: Path) -> list[Path]:
    """Return the recordings, one at least, in a BIDS data set or in one of its folders."""
    sidecars = [path for level in _LEVELS for path in sorted(folder.glob(f"{level}sub-*_eeg.*"))]
    if found := [path for path in sidecars if path.suffix in _SUFFIXES]:
        return found
    if sidecars:
        raise DataError(
            f"{folder} has BIDS sidecars, but not the signal that {sidecars[0].name} describes. "
            "Download the data set's EEG files too."
        )
    raise DataError(f"{folder} is neither a session nor a BIDS data set. Give a recording's file.")


def with_sidecars(contents: Contents, path: Path) -> Contents:
    """Add the channel types, events and positions that BIDS keeps beside a recording."""
    if table := _sidecar(path, "channels.tsv"):
        contents = _with_channels(contents, table)
    if table := _sidecar(path, "events.tsv"):
        contents = _with_events(contents, table)
    if table := _sidecar(path, "electrodes.tsv"):
        contents = dataclasses.replace(contents, positions=_positions(table, path))
    if says_simulated(str(_json(_sidecar(path, "eeg.json")).get("Provenance"))):
        header = contents.header.model_copy(update={"simulated": True})
        contents = dataclasses.replace(contents, header=header)
    return contents


def _sidecar(path: Path, ending: str) -> Path | None:
    """Return the nearest sidecar whose entities are all the recording's, as BIDS inherits them."""
    entities = set(path.stem.split("_"))
    for folder in path.absolute().parents[: _DEEPEST + 1]:
        named = {other: other.name.split("_")[:-1] for other in sorted(folder.glob(f"*{ending}"))}
        fitting = [
            other
            for other, parts in named.items()
            if all(part in entities or part.startswith("space-") for part in parts)
        ]
        if fitting:
            return max(fitting, key=lambda other: len(named[other]))
        if not folder.name.startswith(("eeg", "ses-", "sub-")):
            break
    return None


def _with_channels(contents: Contents, path: Path) -> Contents:
    table = read_table(path, required=("name", "type"))
    header = contents.header
    names = table.texts("name")
    blank = [""] * len(names)
    types = dict(zip(names, table.texts("type"), strict=True))
    units = dict(zip(names, table.texts("units") if table.has("units") else blank, strict=True))
    update = {
        "types": tuple(
            old if is_unstated(types.get(label, "")) else types[label]
            for label, old in zip(header.labels, header.types, strict=True)
        ),
        "units": tuple(
            old or units.get(label, "")
            for label, old in zip(header.labels, header.units, strict=True)
        ),
    }
    status = table.texts("status") if table.has("status") else blank
    bad = {name for name, word in zip(names, status, strict=True) if word.casefold() == "bad"}
    bad.update(compress(header.labels, header.bad))
    marks = tuple(label in bad for label in header.labels if bad)
    return dataclasses.replace(contents, header=header.model_copy(update={**update, "bad": marks}))


def _with_events(contents: Contents, path: Path) -> Contents:
    if sum(bool(line.strip()) for line in text.read_lines(path, MAX_TABLE_BYTES)) < 2:
        return contents
    table = read_table(path, required=("onset", "duration"))
    names = _event_names(table)
    onsets = table.numbers("onset", allow_missing=True)
    durations = np.nan_to_num(table.numbers("duration", allow_missing=True))
    events = [
        Marker(float(onsets[row]), names[row], float(durations[row]))
        for row in np.flatnonzero(np.isfinite(onsets))
    ]
    markers, breaks, n_samples = sort_annotations(events, contents.header.sfreq, contents.n_samples)
    # The table replaces the file's own markers, but may have been written before the cleaning.
    listed = {(marker.label, round(marker.onset_s, 2)) for marker in markers}
    markers += [
        marker
        for marker in contents.markers
        if is_bad(marker.label) and (marker.label, round(marker.onset_s, 2)) not in listed
    ]
    return dataclasses.replace(
        contents, n_samples=n_samples, markers=markers, breaks=[*contents.breaks, *breaks]
    )


def _event_names(table: Table) -> list[str]:
    """Name each event by its type, and after a ``/`` by what tells those of that type apart."""
    first = [name for name in ("trial_type", "value") if table.has(name)]
    more = [n for n in table.columns if _CONDITION.search(n) and n.casefold() not in first]
    names = [""] * len(table.rows)
    for column in (*first, *more):
        cells = ["" if cell == "n/a" else cell for cell in table.texts(column)]
        kinds = defaultdict(set)
        for name, cell in zip(names, cells, strict=True):
            kinds[name].add(cell)
        for row, (name, cell) in enumerate(zip(names, cells, strict=True)):
            tells_apart = 1 < len(kinds[name] - {""}) <= _MOST_CONDITIONS
            if cell and (not name or (tells_apart and not (is_bad(name) or is_break(name)))):
                names[row] = f"{name}/{cell}" if name else cell
    return [name or "event" for name in names]


def sidecars_of(path: Path) -> list[Path]:
    """Return every table and JSON file that may describe a BIDS file, inherited ones included."""
    return [
        other
        for folder in path.absolute().parents[: _DEEPEST + 1]
        for other in sorted(folder.iterdir())
        if other.suffix in (".tsv", ".json")
        and "_" in other.name
        and (
            not other.name.startswith("sub-") or other.name.split("_")[0] == path.name.split("_")[0]
        )
    ]


def _positions(path: Path, recording: Path) -> dict[str, Floats] | None:
    points = table_positions(read_table(path, required=("name", "x", "y", "z")))
    if len(points) < 4:
        return None
    system = _json(_sidecar(recording, "coordsystem.json"))
    words = f"{system.get('EEGCoordinateSystem')} {system.get('EEGCoordinateSystemDescription')}"
    nose_on_x = any(name in words.casefold() for name in _NOSE_ON_X)
    return to_head_frame(points, path.name, nose_on_x=nose_on_x)


def _json(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        return dict(json.loads(text.read_text(path, MAX_TABLE_BYTES)))
    except (ValueError, TypeError) as error:
        raise DataError(f"{path.name} is not a JSON object ({error}). Correct it.") from error
