"""BrainVision's three files, renamed or with one missing, and its samples as text."""

import dataclasses
import re
import tempfile
import weakref
from itertools import islice
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtsource.core.problems import Problem
from rtsource.io.formats.kinds import named_in_header
from rtsource.io.formats.mne_raw import raw_contents
from rtsource.io.recording import Contents


def read_brainvision(header: Path) -> Contents:
    """Open a recording by its header."""
    files = {key: header.parent / name for key, name in named_in_header(header).items()}
    overrides: dict[str, Any] = {}
    for key, suffixes in (("Data", (".eeg", ".dat")), ("Marker", (".vmrk",))):
        renamed = next(filter(Path.exists, map(header.with_suffix, suffixes)), None)
        if key in files and not files[key].exists() and renamed:
            files[key] = renamed
            overrides[f"{key.casefold()}_fname"] = renamed.name
    text = header.read_bytes().decode("utf-8", "replace")
    fields = dict(re.findall(r"^(\w+)=(.*\S)", text, re.MULTILINE))
    binary = None
    if fields.get("DataFormat") == "ASCII":
        binary = _as_binary(files["Data"], fields)
        overrides |= {
            "data_fname": binary,
            "data_format": "BINARY",
            "binary_format": "IEEE_FLOAT_32",
        }
    raw = mne.io.read_raw_brainvision(header, overrides=overrides)
    if binary is not None:
        weakref.finalize(raw, binary.unlink, missing_ok=True)
    units = [raw._orig_units.get(label, "") for label in raw.ch_names]
    contents = raw_contents(raw, header.name, units)
    return dataclasses.replace(contents, problems=_check_markers(contents, files.get("Marker")))


def _check_markers(contents: Contents, markers: Path | None) -> list[Problem]:
    """Warn of a marker file that is missing, or that goes on after the samples have ended."""
    if markers is None:
        return []
    if not markers.exists():
        text = f"Its marker file, {markers.name}, is missing. Put that beside it."
    elif _last_marker(markers) > contents.n_samples + 1:
        seconds = contents.n_samples / contents.header.sfreq
        text = (
            f"{contents.header.name} was cut short, and the {seconds:g} s that it holds are read."
        )
    else:
        return []
    return [Problem(severity="warning", text=text)]


def _as_binary(path: Path, fields: dict[str, str]) -> Path:
    """Copy samples from text to a temporary binary file, since MNE reads only some such text."""
    n_lines = int(fields.get("SkipLines", 0))
    n_columns = int(fields.get("SkipColumns", 0))
    point = fields.get("DecimalSymbol", ".").encode()
    with path.open("rb") as lines, tempfile.NamedTemporaryFile(suffix=".eeg", delete=False) as file:
        for line in islice(lines, n_lines, None):
            cells = re.split(rb"[\s;,]+", line.replace(point, b".").strip())
            file.write(np.array([*filter(None, cells[n_columns:])], "<f4").tobytes())
    return Path(file.name)


def _last_marker(path: Path) -> int:
    """Return the sample of the last marker, since the header states no length."""
    samples = re.findall(rb"^Mk\d+=[^,]*,[^,]*,(\d+)", path.read_bytes(), re.MULTILINE)
    return max(map(int, samples), default=0)
