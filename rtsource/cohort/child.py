"""An ``rtsource`` command in a child process that never outlives its parent."""

import json
import os
import runpy
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtsource.core.errors import DataError
from rtsource.live.child import child_environment


def run_command(arguments: Sequence[str], workplace: Path, log: Path) -> dict[str, Any]:
    """Return the JSON that a command prints. What else it says goes to ``log``."""
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=workplace,
            env=child_environment(),
        ) as process,
    ):
        assert process.stdout is not None
        printed, status = process.stdout.read(), process.wait()
    if status == 0:
        return json.loads(printed)
    _, said, message = log.read_text(encoding="utf-8", errors="replace").rpartition("Error: ")
    is_mistake = said and status == 2
    raise DataError(message.strip() if is_mistake else f"It died with status {status}. See {log}.")


def _exit_with_parent() -> None:
    os.read(0, 1)  # nothing is ever written, so this returns when the parent's end closes
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    runpy.run_module("rtsource", run_name="__main__")
