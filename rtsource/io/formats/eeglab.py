"""EEGLAB's data sets, with the channel types and the ways of naming samples that MNE lacks."""

import dataclasses
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.signal import Samples
from rtsource.io.annotations import as_eeglab_means, sort_annotations
from rtsource.io.formats.mne_raw import raw_contents
from rtsource.io.recording import Contents

_FIELDS = ["EEG", "chanlocs", "datfile", "nbchan", "pnts", "srate"]


def read_eeglab(path: Path) -> Contents:
    """Open a continuous data set."""
    fields = read_mat(path, variable_names=_FIELDS)
    fields = {key: value for key, value in fields.get("EEG", fields).items() if key in _FIELDS}
    try:
        raw = mne.io.read_raw_eeglab(path)
        contents = raw_contents(raw, path.name, ["uV"] * len(raw.ch_names))
    except ValueError:  # its field for the samples holds neither them nor a file's name
        names = (path.with_suffix(".fdt").name, str(fields.get("datfile")))
        found = [path.parent / name for name in names if (path.parent / name).is_file()]
        if not found:
            raise
        contents = _read_pair(path, found[0], fields)
    header = contents.header
    types = _column(fields, "type")
    if len(types) == len(header.types):
        stated = tuple(own or old for own, old in zip(types, header.types, strict=True))
        header = header.model_copy(update={"types": stated})
    return dataclasses.replace(contents, header=header)


def _column(fields: dict[str, Any], name: str) -> list[str]:
    channels = fields.get("chanlocs")
    values = channels.get(name, []) if isinstance(channels, dict) else []
    if not isinstance(values, list):  # there is only one channel
        values = [values]
    return [value.strip() if isinstance(value, str) else "" for value in values]


def _read_pair(path: Path, samples: Path, fields: dict[str, Any]) -> Contents:
    """Read a data set and its file of samples without MNE, which does not find that file."""
    width = int(fields["nbchan"])
    sfreq = float(fields["srate"])
    labels = tuple(_column(fields, "labels") or [""] * width)
    header = Header(
        name=path.name, sfreq=sfreq, labels=labels, types=("eeg",) * width, units=("uV",) * width
    )

    def read(start: int, stop: int) -> Samples:
        values = np.fromfile(samples, "<f4", (stop - start) * width, offset=4 * width * start)
        return values[: len(values) // width * width].reshape(-1, width)

    notes = [
        Marker(float(note["onset"]), str(note["description"]), float(note["duration"]))
        for note in mne.read_annotations(path)
    ]
    notes = [as_eeglab_means(note) for note in notes]
    markers, breaks, n_samples = sort_annotations(notes, sfreq, int(fields["pnts"]))
    return Contents(header, n_samples, read, markers=markers, breaks=breaks)
