"""Amplifiers whose columns need more than their labels to be understood."""

import re
from collections.abc import Sequence

from rtsource.core.header import Header
from rtsource.core.signal import Samples
from rtsource.io.channels.column_shapes import is_clock, is_counter

_UNICORN = "Fz C3 Cz C4 Pz PO7 Oz PO8 AccX AccY AccZ GyroX GyroY GyroZ Battery Counter Validation"
# By number of columns: the board and its number of EEG channels.
_BRAINFLOW_BOARDS = {15: ("Ganglion", 4), 24: ("Cyton", 8), 32: ("Cyton with Daisy", 16)}
_BIOSEMI_CAPS = {
    "biosemi16": "Fp1 Fp2 F4 Fz F3 T7 C3 Cz C4 T8 P4 Pz P3 O1 Oz O2",
    "biosemi32": "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 "
    "T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz",
    "biosemi64": "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 "
    "P9 PO7 PO3 O1 Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 "
    "C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2",
}


def unlabelled_layout(header: Header, rows: Samples | None) -> tuple[str, list[str]] | None:
    """Return the device and its labels, if an unlabelled source has a layout that is known."""
    width = len(header.labels)
    if width == 17 and header.sfreq == 250:
        if _looks_like_unicorn(header, rows):
            return "a Unicorn with its standard cap", _UNICORN.split()
    elif width in _BRAINFLOW_BOARDS and rows is not None:
        board, n_eeg = _BRAINFLOW_BOARDS[width]
        if is_clock(rows[:, -2]) and is_counter(rows[:, 0]):
            eeg = [f"Ch{number + 1}" for number in range(n_eeg)]
            aux = [f"Aux{number + 1}" for number in range(width - n_eeg - 3)]
            return f"a {board} through BrainFlow", ["Counter", *eeg, *aux, "Timestamp", "Marker"]
    return None


def _looks_like_unicorn(header: Header, rows: Samples | None) -> bool:
    if rows is None:
        return header.stream_type == "Data"
    return is_counter(rows[:, _UNICORN.split().index("Counter")])


def biosemi_sockets(names: Sequence[str]) -> list[int]:
    """Return the columns named for BioSemi's sockets (A1 to H32); none for any other cap."""
    if not {"A3", "A4", "A5", "A6"} <= set(names):
        return []
    return [column for column, name in enumerate(names) if re.fullmatch(r"[A-H]\d\d?", name)]


def biosemi_sites(montage: str | None) -> dict[str, str]:
    """Return the site of each socket, if ``montage`` names one of BioSemi's 10-20 caps."""
    sites = _BIOSEMI_CAPS.get((montage or "").casefold(), "").split()
    sockets = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    return dict(zip(sockets, sites, strict=False))


def is_egi_net(names: Sequence[str]) -> bool:
    """Return whether most names are EGI's E1, E2 and so on."""
    return sum(bool(re.fullmatch(r"E\d+", name)) for name in names) > max(8, len(names) / 2)
