"""Which format a path is of, and which of a recording's files its reader opens."""

import re
from pathlib import Path

from rtsource.core.errors import DataError, list_some

_ENDINGS = {
    "EDF": ".edf .bdf .rec",
    "BrainVision": ".vhdr .ahdr",
    "EEGLAB": ".set",
    "FIF": ".fif .fif.gz",
    "XDF": ".xdf .xdfz .xdf.gz",
    "text": ".csv .tsv .txt",
    "Neuroscan": ".cnt",
    "Curry": ".cdt .cdt.dpa .cdt.dpo .cdt.cef .dap .rs3 .cef",
    "EGI": ".raw .egi",
    "EGI MFF": ".mff",
    "GDF": ".gdf",
    "Neuroelectrics": ".nedf",
    "eXimia": ".nxe",
    "Nicolet": ".data",
    "Persyst": ".lay",
    "FieldTrip": ".mat",
    "MEF": ".mefd",
    "Blackrock": ".ns2 .ns3 .ns4 .ns5",
    "KIT": ".con .sqd",
    "CTF": ".ds",
}
# Endings that several makers use, with how each one's files begin.
_BEGINNINGS: dict[str, dict[str, tuple[bytes, ...]]] = {
    ".cnt": {"ANT": (b"RIFF", b"RF64")},
    ".dat": {"BCI2000": (b"BCI2000", b"HeaderLen")},
    ".eeg": {"Nihon Kohden": (b"EEG-", b"QI-", b"DAE-")},
}
# The files of samples or markers that cannot be read alone, and the headers that they may have.
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".dap", ".lay"),
    ".fdt": (".set",),
}
_POSITIONS = (".sfp", ".locs", ".loc", ".elc", ".bvef", ".ced", ".elp", ".xyz")
FOLDER_ENDINGS = (".mff", ".mefd", ".ds")


def identify(path: Path) -> tuple[str, Path]:
    """Return a recording's format, and its header if ``path`` is only its samples."""
    name = path.name.casefold()
    suffix = path.suffix.casefold()
    for kind, beginnings in _BEGINNINGS.get(suffix, {}).items():
        with path.open("rb") as file:
            if file.read(16).startswith(beginnings):
                return kind, path
    headers = [path.with_suffix(ending) for ending in _HEADERS.get(suffix, ())]
    if headers:
        header = next(filter(Path.exists, headers), None)
        if header:
            return identify(header)
        raise DataError(
            f"{path.name} cannot be read without its header, "
            f"{' or '.join(header.name for header in headers)}. Put that beside it."
        )
    for kind, endings in _ENDINGS.items():
        if name.endswith(tuple(endings.split())):
            return kind, path
    if name.endswith(_POSITIONS):
        raise DataError(f"{path.name} holds electrode positions and no EEG. Give it as `montage=`.")
    known = (f"{kind} ({endings.split()[0]})" for kind, endings in _ENDINGS.items())
    raise DataError(
        f"{path.name} is not of a format that rtsource reads: {list_some(known, most=8)}. "
        "Convert it, for example to EDF."
    )


def named_in_header(header: Path) -> dict[str, str]:
    """Return the names of the ``Data`` and the ``Marker`` file that a BrainVision header gives."""
    text = header.read_bytes().decode("utf-8", "replace")
    return dict(re.findall(r"^(Data|Marker)File=(.*\S)", text, re.MULTILINE))


def companions(path: Path) -> list[Path]:
    """Return a file, and those beside it that its reader may open too."""
    stem = path.name.casefold().partition(".")[0]
    beside = sorted(path.parent.iterdir())
    found = [other for other in beside if other.name.casefold().partition(".")[0] == stem]
    if path.suffix.casefold() == ".vhdr":
        found += [path.parent / name for name in named_in_header(path).values()]
    elif path.suffix.casefold() == ".set":  # a renamed one still names its old samples
        samples = [other for other in beside if other.suffix == ".fdt"]
        found += [other for other in samples if not other.with_suffix(".set").exists()]
    elif path.suffix.casefold() == ".fif":  # a large one goes on in numbered parts
        found += [other for other in beside if other.name.startswith(f"{path.stem}-")]
    return [other for other in found if other.is_file()]
