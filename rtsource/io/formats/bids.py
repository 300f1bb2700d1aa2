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
from rtsource.io import text
from rtsource.io.annotations import (
    as_eeglab_means,
    is_bad,
    is_break,
    says_simulated,
    sort_annotations,
)
from rtsource.io.channels.units import is_unstated
from rtsource.io.formats.bids_names import entities
from rtsource.io.formats.bids_positions import read_bids_positions
from rtsource.io.recording import Contents
from rtsource.io.tables import MAX_TABLE_BYTES, Table, read_table

_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_LEVELS = ("", "eeg/", "ses-*/eeg/", "sub-*/eeg/", "sub-*/ses-*/eeg/")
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
    found = [path for path in sidecars if path.suffix in _SUFFIXES]
    if found:
        return found
    if sidecars:
        raise DataError(
            f"{folder} has BIDS sidecars, but not the signal that {sidecars[0].name} describes. "
            "Download the data set's EEG files too."
        )
    raise DataError(f"{folder} is neither a session nor a BIDS data set. Give a recording's file.")


def with_sidecars(contents: Contents, path: Path) -> Contents:
    """Add the channel types, events and positions that BIDS keeps beside a recording."""
    own = entities(path)
    channels = _sidecar(path, own, "channels.tsv")
    if channels:
        contents = _with_channels(contents, channels)
    events = _sidecar(path, own, "events.tsv")
    if events:
        contents = _with_events(contents, events, is_eeglab=path.suffix.casefold() == ".set")
    electrodes = _sidecar(path, own, "electrodes.tsv")
    if electrodes:
        # Positions may be given in several spaces, and each has a coordinate system of its own.
        in_its_space = {**own, "space": entities(electrodes).get("space", "")}
        system = _json(_sidecar(path, in_its_space, "coordsystem.json"))
        positions, doubts = read_bids_positions(electrodes, system)
        contents = dataclasses.replace(contents, positions=positions, position_problems=doubts)
    provenance = _json(_sidecar(path, own, "eeg.json")).get("Provenance")
    if says_simulated(str(provenance)):
        header = contents.header.model_copy(update={"simulated": True})
        contents = dataclasses.replace(contents, header=header)
    return contents


def _sidecar(recording: Path, wanted: dict[str, str], ending: str) -> Path | None:
    """Return the nearest sidecar that has no other entities than these, as BIDS inherits them."""
    for folder in recording.absolute().parents[: _DEEPEST + 1]:
        named = [*folder.glob(ending), *sorted(folder.glob(f"*_{ending}"))]
        fitting = [path for path in named if _applies(path, wanted)]
        if fitting:
            return _most_specific(fitting, recording)
        if not folder.name.startswith(("eeg", "ses-", "sub-")):
            break
    return None


def _applies(sidecar: Path, wanted: dict[str, str]) -> bool:
    own = entities(sidecar)
    is_a_bids_name = len(own) == sidecar.name.count("_") and not sidecar.name.startswith(".")
    if not wanted.get("space"):  # a recording has no space, so any will do
        own.pop("space", None)
    return is_a_bids_name and own.items() <= wanted.items()


def _most_specific(sidecars: list[Path], recording: Path) -> Path:
    """Return the sidecar that has all the entities of the others. Without one, it is in doubt."""
    best = max(sidecars, key=lambda path: len(entities(path)))
    for other in sidecars:
        if not entities(other).keys() - {"space"} <= entities(best).keys():
            raise DataError(
                f"Both {best.name} and {other.name} fit {recording.name}, and BIDS allows one "
                "in a folder. Remove the other, or give it the entities of its own recording."
            )
    return best


def _with_channels(contents: Contents, path: Path) -> Contents:
    table = read_table(path, required=("name", "type"))
    header = contents.header
    names = table.texts("name")
    blank = [""] * len(names)
    types = dict(zip(names, table.texts("type"), strict=True))
    units = dict(zip(names, table.texts("units") if table.has("units") else blank, strict=True))
    status = table.texts("status") if table.has("status") else blank
    bad = {name for name, word in zip(names, status, strict=True) if word.casefold() == "bad"}
    bad.update(compress(header.labels, header.bad))
    # The table knows the types better than the file does, but not the unit of the file's numbers.
    update = {
        "types": tuple(
            old if is_unstated(types.get(label, "")) else types[label]
            for label, old in zip(header.labels, header.types, strict=True)
        ),
        "units": tuple(
            old or units.get(label, "")
            for label, old in zip(header.labels, header.units, strict=True)
        ),
        "bad": tuple(label in bad for label in header.labels) if bad else (),
    }
    return dataclasses.replace(contents, header=header.model_copy(update=update))


def _with_events(contents: Contents, path: Path, *, is_eeglab: bool) -> Contents:
    n_lines = sum(bool(line.strip()) for line in text.read_lines(path, MAX_TABLE_BYTES))
    if n_lines < 2:
        return contents
    table = read_table(path, required=("onset", "duration"))
    names = _event_names(table)
    onsets = table.numbers("onset", allow_missing=True)
    durations = np.nan_to_num(table.numbers("duration", allow_missing=True))
    events = [
        Marker(float(onsets[row]), names[row], float(durations[row]))
        for row in np.flatnonzero(np.isfinite(onsets))
    ]
    if is_eeglab:
        events = [as_eeglab_means(event) for event in events]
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
    more = [
        name for name in table.columns if _CONDITION.search(name) and name.casefold() not in first
    ]
    names = [""] * len(table.rows)
    for column in (*first, *more):
        cells = ["" if cell == "n/a" else cell for cell in table.texts(column)]
        names = _refined(names, cells)
    return [name or "event" for name in names]


def _refined(names: list[str], cells: list[str]) -> list[str]:
    """Add a column's cell to each name whose events it divides into a few conditions."""
    conditions = defaultdict(set)
    for name, cell in zip(names, cells, strict=True):
        if cell:
            conditions[name].add(cell)
    refined = []
    for name, cell in zip(names, cells, strict=True):
        tells_apart = 1 < len(conditions[name]) <= _MOST_CONDITIONS
        if not name:
            refined.append(cell)
        elif cell and tells_apart and not is_bad(name) and not is_break(name):
            refined.append(f"{name}/{cell}")
        else:
            refined.append(name)
    return refined


def sidecars_of(path: Path) -> list[Path]:
    """Return every table and JSON file that may describe a BIDS file, inherited ones included."""
    subject = path.name.split("_")[0]
    found = []
    for folder in path.absolute().parents[: _DEEPEST + 1]:
        for other in sorted(folder.iterdir()):
            is_sidecar = other.suffix in (".tsv", ".json") and "_" in other.name
            is_anothers = other.name.startswith("sub-") and other.name.split("_")[0] != subject
            if is_sidecar and not is_anothers:
                found.append(other)
    return found


def _json(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        return dict(json.loads(text.read_text(path, MAX_TABLE_BYTES)))
    except (ValueError, TypeError) as error:
        raise DataError(f"{path.name} is not a JSON object ({error}). Correct it.") from error
