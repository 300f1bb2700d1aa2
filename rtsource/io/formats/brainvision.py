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
            files[key], overrides[f"{key.casefold()}_fname"] = renamed, renamed.name
    text = header.read_bytes().decode("utf-8", "replace")
    fields = dict(re.findall(r"^(\w+)=(.*\S)", text, re.MULTILINE))
    if fields.get("DataFormat") == "ASCII":
        binary = _as_binary(files["Data"], fields)
        overrides |= {
            "data_fname": binary,
            "data_format": "BINARY",
            "binary_format": "IEEE_FLOAT_32",
        }
    raw = mne.io.read_raw_brainvision(header, overrides=overrides)
    if fields.get("DataFormat") == "ASCII":
        weakref.finalize(raw, binary.unlink, missing_ok=True)
    units = [raw._orig_units.get(label, "") for label in raw.ch_names]
    contents = raw_contents(raw, header.name, units)
    if (markers := files.get("Marker")) and not markers.exists():
        text = f"Its marker file, {markers.name}, is missing. Put that beside it."
    elif markers and _last_marker(markers) > contents.n_samples + 1:
        seconds = contents.n_samples / contents.header.sfreq
        text = f"{header.name} was cut short, and the {seconds:g} s that it holds are read."
    else:
        return contents
    return dataclasses.replace(contents, problems=[Problem(severity="warning", text=text)])


def _as_binary(path: Path, fields: dict[str, str]) -> Path:
    """MNE reads only some layouts of text, and every binary one."""
    n_lines, n_columns = (int(fields.get(key, 0)) for key in ("SkipLines", "SkipColumns"))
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
