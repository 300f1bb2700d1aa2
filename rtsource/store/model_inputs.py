"""What a model's manifest keeps of the files and sessions that it was trained on."""

from collections.abc import Iterable
from pathlib import Path

from rtsource.io.model_file import hash_file
from rtsource.store.format import LOG_FILE, person_key
from rtsource.store.reader import is_session, read_record


def hash_inputs(paths: Iterable[Path | None]) -> dict[str, str]:
    """Return the SHA-256 of each file, and of each session's log, by name."""
    hashes: dict[str, str] = {}
    for number, path in enumerate(dict.fromkeys(path for path in paths if path)):
        file = path / LOG_FILE if is_session(path) else path
        if not file.is_file():
            continue
        name = path.name
        if name in hashes:  # runs in different folders may have one name
            name = f"{name} ({number})"
        hashes[name] = hash_file(file)
    return hashes


def people_details(paths: Iterable[Path | None]) -> dict[str, int]:
    """Return the detail ``people``: how many the sessions among these paths name, if any."""
    codes = (read_record(path).participant for path in paths if path and is_session(path))
    n_people = len({person_key(code) for code in codes if code})
    return {"people": n_people} if n_people else {}
