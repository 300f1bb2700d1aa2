import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

# Before anything loads liblsl, which would otherwise multicast.
os.environ["LSLAPICFG"] = str(ROOT / "rtsource" / "lsl" / "loopback.cfg")
os.environ.setdefault("RTSOURCE_CACHE", str(ROOT / ".rtsource_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

pytest.register_assert_rewrite("tests.stage_contract", "tests.commands")


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are not part of the repository."""
    folder = Path(os.environ.get("RTSOURCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        skip_outside_ci("the real recordings are absent; set RTSOURCE_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def chromium():
    """The path of the browser."""
    path = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
    if not path:
        skip_outside_ci("Chromium is absent; put it on PATH or set RTSOURCE_CHROMIUM")
    return path
