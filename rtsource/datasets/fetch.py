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
CREDITS = {
    "eegmmidb": "EEG Motor Movement/Imagery Dataset (Schalk and others, 2004)",
    "eegmat": "EEG During Mental Arithmetic Tasks (Zyma and others, 2019)",
}
TERMS = "From PhysioNet (Goldberger and others, 2000), under ODC-By 1.0: cite it if you use it."


def data_cache() -> Path:
    """Return the folder that keeps what has been fetched, for every version."""
    return cache_folder().with_name("data")


def fetch(sets: Sequence[str], out: Path | None, progress: Progress = no_progress) -> list[Path]:
    """Fetch what the cache lacks of these sets, copy them to ``out`` if given, and return them."""
    if unknown := [name for name in sets if name not in SETS]:
        raise ConfigError(
            f"There is no set {unknown[0]!r}.{suggest(unknown[0], SETS)} "
            f"The sets are {', '.join(SETS)}."
        )
    lines = files(__package__).joinpath("checksums.txt").read_text(encoding="utf-8").splitlines()
    checksums = dict(map(str.split, lines))
    patterns = [pattern for name in sets for pattern in SETS[name]]
    names = sorted({name for each in patterns for name in matching(checksums, each)})
    paths = []
    for done, name in enumerate(names):
        progress(f"Fetching {name}", done / len(names))
        paths.append(cached := _download(name, checksums[name]))
        if out and not (out / name).exists():
            with replacing(out / name) as partial:
                shutil.copyfile(cached, partial)
        elif out and (out / name).read_bytes() != cached.read_bytes():
            raise DataError(f"{out / name} is another file. Move it, or choose another `out=`.")
    if "planted" in sets:
        from rtsource.datasets.planted import write_planted

        write_planted(out or data_cache())
    return [out / name for name in names] if out else paths


def _download(name: str, checksum: str) -> Path:
    import pooch

    project, file = name.split("/")
    person = f"{file[:4]}/" * (project == "eegmmidb")
    url = f"{os.environ.get('RTSOURCE_MIRROR', PHYSIONET)}/{project}/1.0.0/{person}{file}"
    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, f"sha256:{checksum}", file, data_cache() / project))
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
