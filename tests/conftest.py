import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from rtsource.datasets.fetch import data_cache

ROOT = Path(__file__).parents[1]
BESIDE = ROOT.parent / "shared" / "data"
DATA = Path(os.environ.get("RTSOURCE_DATA") or (BESIDE if BESIDE.is_dir() else data_cache()))
FETCHED = ("eegmmidb", "eegmat", "bold")
os.environ["RTSOURCE_DATA"] = str(DATA)  # a parallel run's workers inherit the cache set below

# Before anything loads liblsl, which would otherwise multicast.
os.environ["LSLAPICFG"] = str(ROOT / "rtsource" / "lsl" / "loopback.cfg")
os.environ.setdefault("RTSOURCE_CACHE", str(ROOT / ".rtsource_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # compiling takes it longer than it saves here

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

pytest.register_assert_rewrite("tests.stage_contract", "tests.commands", "tests.session.rig")


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _keys_outside_the_users_folder(tmp_path_factory):
    os.environ["RTSOURCE_KEYS"] = str(tmp_path_factory.mktemp("keys"))
    os.environ["RTSOURCE_RESCUE"] = str(tmp_path_factory.mktemp("rescued"))


class RealData:
    """The folder of real recordings. A test skips when it reaches for a set that is absent."""

    def __truediv__(self, name):
        part = name if str(name).startswith("bold/") else Path(name).parts[0]  # fetched in part
        if not (DATA / part).exists():
            cure = "run 'rtsource fetch'" if part in FETCHED else "RTSOURCE_DATA does not hold them"
            skip_outside_ci(f"the recordings in {part} are absent; {cure}")
        return DATA / name


@pytest.fixture(scope="session")
def data():
    return RealData()


@pytest.fixture(scope="session")
def chromium():
    """The path of the browser."""
    path = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
    if not path:
        skip_outside_ci("Chromium is absent; put it on PATH or set RTSOURCE_CHROMIUM")
    return path


@pytest.fixture(scope="session")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.fixture
def rig(tmp_path):
    """Amplifiers, commands and clients for a test of the live service."""
    from tests.session.rig import Rig

    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="session")
def real_models(data, tmp_path_factory):
    """A two-model AMICA of eyes open and closed, and an EFP of planted BOLD, for one real cap."""
    from tests.commands import succeed

    # The workers of a parallel run share one folder, so that the later ones need not train.
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    models = {kind: folder / f"{kind}.npz" for kind in ("amica", "efp")}
    if models["efp"].exists():
        return models
    fresh = tmp_path_factory.mktemp("models")
    runs = [data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2)]
    succeed("train", "amica", *runs, "--models", 2, "--out", fresh / "amica.npz")
    table = data / "bold" / "planted" / "planted.tsv"
    succeed("train", "efp", table, "--tr", 2, "--electrodes", "P3", "--out", fresh / "efp.npz")
    for path in models.values():
        (fresh / path.name).replace(path)
    return models
