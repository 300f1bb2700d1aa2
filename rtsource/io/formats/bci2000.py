"""BCI2000's files. MNE reads their counts, and leaves the names and gains in the header."""

import dataclasses
import re
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from rtsource.io.channels.units import volts_per
from rtsource.io.formats.mne_raw import raw_contents
from rtsource.io.recording import Contents

_MOST_HEADER_BYTES = 2**20


def read_bci2000(path: Path) -> Contents:
    """Read a recording whole, with the state ``StimulusCode`` as its trigger channel."""
    contents = raw_contents(mne.io.read_raw_bci2k(path, preload=True), path.name)
    with path.open("rb") as file:
        text = file.read(_MOST_HEADER_BYTES).decode("latin-1")
    header = contents.header
    n_eeg = header.types.count("eeg")
    width = len(header.types)
    names = _values(text, "ChannelNames", n_eeg)
    gains = _values(text, "SourceChGain", n_eeg)
    offsets = _values(text, "SourceChOffset", n_eeg)
    scale = np.ones(width)
    scale[: len(gains)] = [_microvolts(gain) for gain in gains]
    offset = np.zeros(width)
    offset[: len(offsets)] = [float(each) for each in offsets]
    unit = "uV" if gains else "counts"
    update = {
        "labels": (*names, *header.labels[len(names) :]),
        "units": (unit,) * n_eeg + header.units[n_eeg:],
    }
    return dataclasses.replace(
        contents,
        header=header.model_copy(update=update),
        read=lambda start, stop: (contents.read(start, stop) - offset) * scale,
    )


def _microvolts(gain: str) -> float:
    """Read a gain such as ``0.1muV``. One without a unit is in microvolts."""
    volts = volts_per(gain.replace("muV", "uV")) if "V" in gain else None
    return 1e6 * volts if volts else float(gain)


def _values(header: str, key: str, count: int) -> list[str]:
    """Return a list's entries, if there is one for each channel.

    They follow its length, or its labels in braces, and a comment may follow them.
    """
    found = re.search(rf"\s{key}=\s*(?P<length>\d+|\{{[^}}]*\}})(?P<entries>.*)", header)
    if not found or found["length"] == "0":
        return []
    values = found["entries"].partition("//")[0].split()
    if len(values) < count:
        return []
    return [unquote(value) for value in values[:count]]
