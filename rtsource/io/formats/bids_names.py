"""The entities in a BIDS file's name, such as ``sub-01`` and ``task-rest``."""

from pathlib import Path

_INDICES = ("run", "echo", "split")


def entities(path: Path) -> dict[str, str]:
    """Return each entity's value. An index loses its zeros, since ``run-01`` is ``run-1``."""
    found = {}
    for part in path.name.partition(".")[0].split("_"):
        key, dash, value = part.partition("-")
        if not dash:
            continue
        if key in _INDICES and value.isdecimal():
            value = str(int(value))
        found[key] = value
    return found
