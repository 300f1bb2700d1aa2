"""What every benchmark needs. Import it first: it keeps LSL on loopback."""

import os
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
os.environ["LSLAPICFG"] = str(ROOT / "rtsource" / "lsl" / "loopback.cfg")


@cache
def data_folder():
    """Return the folder of real recordings, or exit if they have not all been fetched.

    With only some of them, a benchmark would quietly report on fewer people.
    """
    from rtsource.datasets.fetch import FOLDERS, data_cache, missing_files

    chosen = os.environ.get("RTSOURCE_DATA")
    folder = Path(chosen or data_cache()).absolute()
    missing = [file for name in FOLDERS for file in missing_files(folder, name)]
    if missing:
        command = f"rtsource fetch --out {folder}" if chosen else "rtsource fetch"
        sys.exit(
            f"This benchmark needs the real recordings, but {folder} lacks {missing[0]}. "
            f"Run '{command}'."
        )
    return folder


def show(what, figure, target="", met=None):
    """Print one measured figure, beside its target if it has one."""
    line = f"{what}: {figure}"
    if target and met is None:
        line += f"  (target {target})"
    elif target:
        verdict = "met" if met else "MISSED"
        line += f"  (target {target}: {verdict})"
    print(line, flush=True)
