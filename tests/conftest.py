import functools
import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from rtsource.core.garbage import collect_garbage_rarely
from rtsource.datasets.fetch import FOLDERS, data_cache, missing_files
from tests.order import slowest_first

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("RTSOURCE_DATA") or data_cache()).absolute()

# The workers of a parallel run inherit the cache that is set below, which holds no recordings.
os.environ["RTSOURCE_DATA"] = str(DATA)


def own_lsl_settings():
    """Keep LSL on loopback, and give each worker of a parallel run an LSL network of its own.

    A session hears every marker stream on its machine, and would record those of other tests.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER", "alone")
    loopback = (ROOT / "rtsource" / "lsl" / "loopback.cfg").read_text(encoding="utf-8")
    path = ROOT / ".rtsource_cache" / f"lsl-{worker}.cfg"
    path.parent.mkdir(exist_ok=True)
    path.write_text(loopback.replace("[lab]", f"[lab]\nSessionID = {worker}"), encoding="utf-8")
    return path


# Before anything loads liblsl, which would otherwise multicast.
os.environ["LSLAPICFG"] = str(own_lsl_settings())
os.environ.setdefault("RTSOURCE_CACHE", str(ROOT / ".rtsource_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # compiling takes it longer than it saves here

collect_garbage_rarely()

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

pytest.register_assert_rewrite("tests.stage_contract", "tests.commands", "tests.session.rig")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    n_workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if n_workers > 1:
        items[:] = slowest_first(items, n_workers)


def skip_outside_ci(reason):
    """Skip a test that lacks something. In CI, where nothing may be lacking, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _keys_outside_the_users_folder(tmp_path_factory):
    os.environ["RTSOURCE_KEYS"] = str(tmp_path_factory.mktemp("keys"))
    os.environ["RTSOURCE_AMPLIFIERS"] = str(tmp_path_factory.mktemp("amplifiers"))
    os.environ["RTSOURCE_RESCUE"] = str(tmp_path_factory.mktemp("rescued"))


@pytest.fixture(scope="session", autouse=True)
def _rough_figures():
    """Draw each figure of a report once and coarsely, which still finds what cannot be drawn.

    Arranging a figure takes most of a report's time. A test that needs it uses ``whole_figures``.
    """
    from matplotlib.figure import Figure

    save = Figure.savefig

    def save_roughly(figure, *arguments, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options | {"dpi": 30, "bbox_inches": None})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", save_roughly)
        yield save


@pytest.fixture
def whole_figures(_rough_figures, monkeypatch):
    """Figures as users get them."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", _rough_figures)


@pytest.fixture(scope="session", autouse=True)
def _lead_fields_computed_once():
    """Hundreds of tests put the same few caps on the template's cortex."""
    import numpy as np

    from rtsource.head.conductor import Conductor
    from rtsource.head.cortex import template_cortex

    compute = Conductor.lead_field

    @functools.lru_cache(maxsize=16)
    def on_the_cortex(strengths, shape):
        conductor = Conductor(np.frombuffer(strengths).reshape(shape))
        return compute(conductor, template_cortex().positions_mm)

    def lead_field(conductor, sources_mm):
        if sources_mm is not template_cortex().positions_mm:
            return compute(conductor, sources_mm)
        return on_the_cortex(conductor.strengths.tobytes(), conductor.strengths.shape).copy()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Conductor, "lead_field", lead_field)
        yield


class RealData:
    """The folder of real recordings: ``data / "eegmat" / "Subject00_1.edf"`` is a file's path.

    A test skips when it reaches into a set of recordings that is absent or was fetched in part.
    """

    def __init__(self, root, within=""):
        self._root = root
        self._within = within

    def __truediv__(self, name):
        path = Path(self._within, name)
        if path == Path("bold"):
            # This folder holds several sets, so only the next name says which one is needed.
            return RealData(self._root, within="bold")
        if path.parts[0] == "bold":
            self._require(f"bold/{path.parts[1]}")
        else:
            self._require(path.parts[0])
        return self._root / path

    def _require(self, name):
        path = self._root / name
        if name in FOLDERS:
            missing = missing_files(self._root, name)
            if missing:
                skip_outside_ci(
                    f"{name} is not whole: {self._root} lacks {missing[0]}. Run 'rtsource fetch', "
                    "with '--out' and that folder if you have set RTSOURCE_DATA."
                )
        elif not path.is_file() and not any(path.glob("*")):
            skip_outside_ci(
                f"{name} is absent, and cannot be fetched. Set RTSOURCE_DATA to a folder with it."
            )


@pytest.fixture(scope="session")
def data():
    return RealData(DATA)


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
    with FileLock(folder / "models.lock"):
        if models["efp"].exists():
            return models
        runs = [data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2)]
        if not models["amica"].exists():
            succeed("train", "amica", *runs, "--models", 2, "--out", models["amica"])
        table = data / "bold" / "planted" / "planted.tsv"
        succeed("train", "efp", table, "--tr", 2, "--electrodes", "P3", "--out", models["efp"])
    return models
