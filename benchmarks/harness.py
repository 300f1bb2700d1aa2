"""What every benchmark needs. Import it first: it keeps LSL on loopback."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
os.environ["LSLAPICFG"] = str(ROOT / "rtsource" / "lsl" / "loopback.cfg")


def data_folder():
    """Return the folder of real recordings, or exit with the cure."""
    from rtsource.datasets.fetch import data_cache

    beside = ROOT.parent / "shared" / "data"
    folder = Path(os.environ.get("RTSOURCE_DATA") or (beside if beside.is_dir() else data_cache()))
    if not folder.is_dir():
        sys.exit("This benchmark needs the real recordings. Run 'rtsource fetch'.")
    return folder


def show(what, figure, target="", met=None):
    """Print one measured figure, beside its target if it has one."""
    verdict = {None: "", True: ": met", False: ": MISSED"}[None if met is None else bool(met)]
    print(f"{what}: {figure}" + (f"  (target {target}{verdict})" if target else ""), flush=True)
