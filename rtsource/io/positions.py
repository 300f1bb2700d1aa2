"""Electrode positions, from a montage's name or a file."""

from pathlib import Path

from rtsource.core.signal import Floats
from rtsource.io.labels import standard_name


def read_positions(name_or_file: str | Path) -> dict[str, Floats]:
    """Return positions in metres in MNE's head frame, by name in 10-05 spelling."""
    import mne

    if Path(name_or_file).is_file():
        montage = mne.channels.read_custom_montage(name_or_file)
    else:
        montage = mne.channels.make_standard_montage(name_or_file)
    positions = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    return {standard_name(name): xyz for name, xyz in positions.items()}
