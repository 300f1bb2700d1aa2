"""Models over HTTP and on the pages: their verdicts, their files, and their methods' own parts."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import rtsource
from rtsource.engine.spec import SessionSpec
from rtsource.io.model_file import ModelFile, read_model
from rtsource.methods.registry import BUILT_IN
from rtsource.pipeline.layout import Estimator, Feature
from rtsource.server.security.access import MAX_JOB_BYTES
from tests.server.scripted import describe

KEPT = Path(__file__).parents[1] / "methods"
AMICA = KEPT / "amica" / "formats" / "model-1.npz"
EFP = KEPT / "efp" / "formats" / "efp-1.npz"


@pytest.fixture
def folder(service):
    folder = service.out / "models"
    folder.mkdir(exist_ok=True)
    yield folder
    shutil.rmtree(folder)


def changed(path, out, *, scores=None, details=None, arrays=None):
    """Save a kept model as one of recorded EEG, with these changes."""
    model = read_model(path)
    changes = {
        "provenance": "recorded",
        "scores": model.manifest.scores | (scores or {}),
        "details": model.manifest.details | (details or {}),
    }
    ModelFile(model.manifest.model_copy(update=changes), model.arrays | (arrays or {})).save(out)
    return out


def upload(api, name, content):
    return api.post("/models", params={"name": name}, content=content)


@pytest.mark.parametrize(
    "kept", sorted(KEPT.glob("*/formats/*-[0-9].npz")), ids=lambda path: path.name
)
def test_a_model_of_any_kind_and_version_comes_back_as_it_was_uploaded(api, folder, kept):
    content = kept.read_bytes()
    assert upload(api, "mine", content).json()["kind"] == read_model(kept).manifest.kind
    assert api.get("/models/mine.npz/file").content == content
    assert upload(api, "mine.npz", EFP.read_bytes()).status_code == 409
    assert (folder / "mine.npz").read_bytes() == content
    assert api.post("/models/mine.npz/deletion").status_code == 204
    assert not list(folder.iterdir())


def test_a_bad_upload_is_refused_with_its_cause_and_leaves_nothing(api, folder, tmp_path):
    whole = EFP.read_bytes()
    misshapen = changed(EFP, tmp_path / "a.npz", arrays={"scale": np.ones(3)})
    garbled = changed(EFP, tmp_path / "b.npz", scores={"baselines": 3})
    for content, cause in (
        (b"", "The file is damaged or is not an rtsource model"),
        (whole[: len(whole) // 2], "not a zip file"),
        (misshapen.read_bytes(), "its array 'scale' has shape"),
        (garbled.read_bytes(), "its scores or details are unreadable"),
        (bytes(MAX_JOB_BYTES + 1), "larger than the limit"),
    ):
        assert cause in upload(api, "bad", content).json()["detail"]
    for name in ("../outside", "a/b", "a\\b", ".hidden", "line\n", ""):
        assert upload(api, name, whole).status_code == 422
    assert api.get("/models/%2e%2e/file").status_code == 404
    assert api.post("/models/%2e%2e/deletion").status_code == 404
    assert not list(folder.iterdir())


@pytest.mark.parametrize(("preview", "cure"), [(False, "after the session"), (True, "Set up")])
def test_a_model_that_is_in_use_is_not_deleted(service, api, engines, folder, preview, cure):
    path = changed(EFP, folder / "print.npz")
    service.start(SessionSpec(stream="amp", models={"efp": path}, preview=preview))
    assert cure in api.post("/models/print.npz/deletion").json()["detail"]
    assert path.exists()
    service.stop()
    assert api.post("/models/print.npz/deletion").status_code == 204


def test_only_a_model_that_passed_its_test_and_has_no_caveat_is_green(api, folder):
    changed(EFP, folder / "passed.npz", scores={"p": 0.005})
    changed(EFP, folder / "failed.npz", scores={"p": 0.4})
    changed(EFP, folder / "pooled.npz", scores={"p": 0.005}, details={"people": 2})
    changed(AMICA, folder / "drift.npz", details={"follows": ["time", ""]})
    listed = {model["id"]: (model["verdict"], model["tone"]) for model in api.get("/models").json()}
    assert listed == {
        "passed.npz": ("Better than chance", "good"),
        "failed.npz": ("No better than chance", "warning"),
        "pooled.npz": ("Use with care", "warning"),
        "drift.npz": ("Follows time", "warning"),
    }


def test_no_shared_page_names_a_method():
    names = [method.name for method in BUILT_IN if method.name != "sources"]
    pattern = re.compile(rf"\b({'|'.join([*names, 'kalman', 'sparse'])})(?:\b|_)", re.IGNORECASE)
    for path in (Path(rtsource.__file__).parent / "server" / "static").rglob("*.*"):
        # A person's page has their assessments, which are set against norms.
        allowed = {"norms"} if path.parent.name == "person" else set()
        assert set(pattern.findall(path.read_text(encoding="utf-8").lower())) <= allowed, path


def test_a_verdict_follows_an_uploaded_model_from_models_to_set_up_and_live(
    service, site, engines, tabs, folder, tmp_path
):
    drifting = changed(AMICA, tmp_path / "my states (1).npz", details={"follows": ["time", ""]})
    page = tabs.open(f"{site.operator_url}#models")
    page.get_by_role("button", name="Upload").click()
    page.get_by_label("Model file").set_input_files(drifting)
    page.locator("dialog[open]").get_by_role("button", name="Upload").click()
    expect(page.locator(".tile [data-tone=warning]").first).to_have_text("Follows time")

    page.get_by_role("button", name="Train a model").click()
    page.get_by_label("Kind").select_option("efp")
    page.locator("#training-name").fill("print")
    page.get_by_role("button", name="Start training").click()
    expect(page.locator("#training-error")).to_contain_text("Repetition time in seconds")
    page.get_by_role("button", name="Cancel").click()

    page.get_by_role("link", name="Set up").click()
    expect(page.locator("select[name=amica]")).to_contain_text("my_states_1.npz (follows time)")

    spec = SessionSpec(stream="amp", models={"amica": folder / "my_states_1.npz"})
    names = ("amica_1", "amica_2")
    parts = {
        "features": tuple(Feature(name=name, unit="", delay_s=1, branch="amica") for name in names),
        "estimators": (Estimator(name="amica", about={"states": ["", "eyes_closed"]}),),
    }
    engine = service.start(spec)
    engine.features = {"amica_1": 0.25, "amica_2": 0.75}
    engine.begin(replace(describe(layout=describe().layout.model_copy(update=parts)), spec=spec))
    card = page.locator("[data-estimator=amica]")
    expect(card.locator(".badge")).to_have_text("Follows time")
    expect(card.locator(".reading")).to_have_text("eyes closed, 75%")
