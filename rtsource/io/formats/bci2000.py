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
    names, gains, offsets = (
        _values(text, key, n_eeg) for key in ("ChannelNames", "SourceChGain", "SourceChOffset")
    )
    # A gain without a unit is in microvolts.
    scales = [volts_per(gain.replace("muV", "uV")) if "V" in gain else None for gain in gains]
    scales = [
        1e6 * volts if volts else float(gain) for volts, gain in zip(scales, gains, strict=True)
    ]
    scale = np.ones(width)
    offset = np.zeros(width)
    scale[: len(scales)], offset[: len(offsets)] = scales, list(map(float, offsets))
    update = {
        "labels": (*names, *header.labels[len(names) :]),
        "units": ("uV" if gains else "counts",) * n_eeg + header.units[n_eeg:],
    }
    return dataclasses.replace(
        contents,
        header=header.model_copy(update=update),
        read=lambda start, stop: (contents.read(start, stop) - offset) * scale,
    )


def _values(header: str, key: str, count: int) -> list[str]:
    """Return a list's entries, which follow its length, if there is one for each channel."""
    found = re.search(rf"\s{key}=\s*(\d+|\{{[^}}]*\}})(.*)", header)
    values = found[2].partition("//")[0].split() if found and found[1] != "0" else []
    return list(map(unquote, values[:count])) if len(values) >= count else []
