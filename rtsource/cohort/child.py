"""An ``rtsource`` command in a child process that never outlives its parent."""

import json
import runpy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtsource.core.errors import DataError
from rtsource.core.process import Child, when_parent_goes


def run_command(arguments: Sequence[str], workplace: Path, log: Path) -> dict[str, Any]:
    """Return the JSON that a command prints. What else it says goes to ``log``."""
    with log.open("wb") as errors:
        child = Child(__name__, *arguments, stderr=errors, cwd=workplace)
        printed = child.incoming.read()
        status = child.end(None)
    if status == 0:
        return json.loads(printed)
    printed_errors = log.read_text(encoding="utf-8", errors="replace")
    # Status 2 is a mistake in the input, which the command has explained.
    if status == 2 and "Error: " in printed_errors:
        raise DataError(printed_errors.rpartition("Error: ")[2].strip())
    raise DataError(f"Its process ended with status {status}. See {log}.")


if __name__ == "__main__":
    when_parent_goes()
    runpy.run_module("rtsource", run_name="__main__")
