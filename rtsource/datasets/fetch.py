"""Downloading the recordings whose terms allow it, with checksums."""

import os
import shutil
from collections.abc import Sequence
from fnmatch import filter as matching
from importlib.resources import files
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.files import cache_folder, replacing
from rtsource.core.progress import Progress, no_progress

PHYSIONET = "https://physionet.org/files"
SETS = {
    "tutorials": ("eegmmidb/S001R0[1-4].edf",),
    "motor": ("eegmmidb/*",),
    "arithmetic": ("eegmat/*",),
    "planted": ("eegmmidb/S001R0[3-9].edf", "eegmmidb/S001R1?.edf"),
}
"""The files of each set, as patterns. ``checksums.txt`` lists every file that can be fetched."""

CREDITS = {
    "eegmmidb": "EEG Motor Movement/Imagery Dataset (Schalk and others, 2004)",
    "eegmat": "EEG During Mental Arithmetic Tasks (Zyma and others, 2019)",
}
TERMS = "From PhysioNet (Goldberger and others, 2000), under ODC-By 1.0: cite it if you use it."

FOLDERS = ("eegmmidb", "eegmat", "bold/planted")
"""The folders that a fetch of all the sets fills."""


def data_cache() -> Path:
    """Return the folder that keeps what has been fetched, for every version."""
    return cache_folder().with_name("data")


def fetch(sets: Sequence[str], out: Path | None, progress: Progress = no_progress) -> list[Path]:
    """Download what the cache lacks of these sets, and return the paths of their recordings.

    If ``out`` is given, the recordings are copied there too, and the paths are those of the copies.
    """
    checksums = _checksums()
    names = _files_in(sets)
    paths = []
    for n_done, name in enumerate(names):
        progress(f"Fetching {name}", n_done / len(names))
        path = _download(name, checksums[name])
        if out:
            _copy(path, out / name)
            path = out / name
        paths.append(path)
    if "planted" in sets:
        from rtsource.datasets.planted import write_planted

        write_planted(out or data_cache())
    return paths


def files_matching(pattern: str) -> list[str]:
    """Return the names of the files that can be fetched, such as ``eegmat/Subject00_1.edf``."""
    return sorted(matching(_checksums(), pattern))


def fetch_files(names: Sequence[str], progress: Progress = no_progress) -> list[Path]:
    """Return the path of each file: in the folder ``RTSOURCE_DATA``, or else fetched."""
    checksums = _checksums()
    own_folder = os.environ.get("RTSOURCE_DATA")
    paths = []
    for n_done, name in enumerate(names):
        if own_folder and Path(own_folder, name).is_file():
            paths.append(Path(own_folder, name))
        else:
            progress(f"Fetching {name}", n_done / len(names))
            paths.append(_download(name, checksums[name]))
    return paths


def missing_files(data: Path, folder: str) -> list[str]:
    """Return the files that one of ``FOLDERS`` needs, and that ``data`` does not hold.

    A fetch that fails leaves an empty or half-filled folder, so that a folder exists says nothing.
    """
    if folder == "bold/planted":
        from rtsource.datasets.planted import planted_files

        needed = [*_files_in(["planted"]), *planted_files()]
    else:
        needed = matching(_checksums(), f"{folder}/*")
    return [name for name in needed if not (data / name).is_file()]


def _checksums() -> dict[str, str]:
    """Return the SHA-256 of each file, by its path within the data folder."""
    text = files(__package__).joinpath("checksums.txt").read_text(encoding="utf-8")
    return dict(line.split() for line in text.splitlines())


def _files_in(sets: Sequence[str]) -> list[str]:
    known = _checksums()
    names: set[str] = set()
    for name in sets:
        if name not in SETS:
            raise ConfigError(
                f"There is no set {name!r}.{suggest(name, SETS)} The sets are {', '.join(SETS)}."
            )
        for pattern in SETS[name]:
            names.update(matching(known, pattern))
    return sorted(names)


def _copy(cached: Path, target: Path) -> None:
    """Copy a file, but never over a different one."""
    if not target.exists():
        with replacing(target) as partial:
            shutil.copyfile(cached, partial)
    elif target.read_bytes() != cached.read_bytes():
        raise DataError(f"{target} is another file. Move it, or choose another `out=`.")


def _download(name: str, checksum: str) -> Path:
    import pooch

    project, file = name.split("/")
    server = os.environ.get("RTSOURCE_MIRROR", PHYSIONET)
    address = f"{server}/{project}/1.0.0"
    if project == "eegmmidb":
        address += f"/{file[:4]}"  # this project has a folder for each person
    url = f"{address}/{file}"
    pooch.get_logger().setLevel("WARNING")
    try:
        path = pooch.retrieve(
            url, known_hash=f"sha256:{checksum}", fname=file, path=data_cache() / project
        )
    except ValueError as error:
        raise DataError(
            f"What {url} sent does not have the file's checksum, and is not kept. Try again, or "
            "set RTSOURCE_MIRROR to another copy of PhysioNet's files."
        ) from error
    except OSError as error:
        raise DataError(
            f"{url} cannot be fetched ({type(error).__name__}). Check the connection and the room "
            f"in {data_cache()}, and try again: what has arrived is kept."
        ) from error
    return Path(path)
