import base64
import gzip
import io
import zipfile

import mne
import numpy as np
import psutil
import pytest

from rtsource.config.load import load_config
from rtsource.core.header import Header
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.io.channels.mapping import map_channels
from rtsource.io.model_file import read_model
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Runner
from rtsource.simulate.participant import ParticipantSettings
from rtsource.simulate.run import TR_S, simulate_run
from tests.session.rig import JOB_PATIENCE_S, wait_for

CHANNELS = ("Fz", "P3", "O1", "O2")
SFREQ, DURATION_S = 100.0, 200


@pytest.fixture(scope="module")
def run():
    return simulate_run(ParticipantSettings(channels=CHANNELS, sfreq=SFREQ), DURATION_S)


@pytest.fixture(scope="module")
def session(service, run):
    """The folder of a session of the simulated participant."""
    kinds = {"types": ("EEG",) * len(CHANNELS), "units": ("V",) * len(CHANNELS)}
    header = Header(name="amp", sfreq=SFREQ, labels=CHANNELS, simulated=True, **kinds)
    plan = make_plan("amp", map_channels(header), None, load_config(), {})
    facts = SessionFacts(header, participant="<script>")
    recorded = OfflineSession(service.out, Runner(plan, InlineWorker()), facts)
    stamps = np.arange(len(run.activity.eeg)) / SFREQ
    for rows, times in zip(np.split(run.activity.eeg, 200), np.split(stamps, 200), strict=True):
        recorded.push(rows, times)
    recorded.close()
    return recorded.folder


def outcome(api, route, **body):
    started = api.post(route, json=body)
    assert started.status_code == 202, started.text
    route = f"/jobs/{started.json()['id']}"
    wait_for(lambda: api.get(route).json()["status"] != "running", JOB_PATIENCE_S)
    return api.get(route).json()


def by_id(api, route):
    return {entry["id"]: entry for entry in api.get(route).json()}


def test_sessions_are_listed_whole_cut_off_or_damaged(service, api, session):
    log = (session / "log.bin").read_bytes()
    for name, record in (("cut", (session / "session.json").read_bytes()), ("damaged", b"{")):
        (service.out / name).mkdir()
        (service.out / name / "session.json").write_bytes(record)
        (service.out / name / "log.bin").write_bytes(log[: len(log) // 2])
    listed = by_id(api, "/sessions")
    whole, cut = listed[session.name], listed["cut"]
    assert (whole["duration_s"], whole["complete"], whole["simulated"]) == (DURATION_S, True, True)
    assert 0 <= cut["duration_s"] < DURATION_S
    assert not cut["complete"]
    assert "damaged" in listed["damaged"]["error"]


def test_the_users_files_are_listed_with_what_is_wrong_with_them(service, api):
    for name, text in {
        "protocols/mine.toml": '[[blocks]]\nkind = "feedback"\nduration_s = 30\nrepeat = 2',
        "protocols/typo.toml": "[feedbak]",
        "models/notes.txt": "not a model",
    }.items():
        (service.out / name).parent.mkdir(exist_ok=True)
        (service.out / name).write_text(text, encoding="utf-8")
    protocols = by_id(api, "/protocols")
    assert (protocols["mine.toml"]["duration_s"], protocols["monitor"]["error"]) == (60, "")
    assert "Did you mean 'feedback'" in protocols["typo.toml"]["error"]
    assert "not an rtsource model" in by_id(api, "/models")["notes.txt"]["error"]


def test_an_export_downloads_with_the_samples_that_were_recorded(api, session, run, tmp_path):
    job = outcome(api, "/jobs/export", session=session.name, format="fif")
    download = api.get(f"/jobs/{job['id']}/file")
    assert f"{session.name}.fif" in download.headers["content-disposition"]
    (tmp_path / "raw.fif").write_bytes(download.content)
    raw = mne.io.read_raw(tmp_path / "raw.fif", verbose="error")
    np.testing.assert_allclose(raw.get_data().T, run.activity.eeg, atol=1e-12)


def test_an_export_of_several_files_is_one_archive(api, session):
    job = outcome(api, "/jobs/export", session=session.name, format="bids")
    archive = zipfile.ZipFile(io.BytesIO(api.get(f"/jobs/{job['id']}/file").content))
    assert f"{session.name}/dataset_description.json" in archive.namelist()


def test_a_model_trained_on_a_session_is_listed_and_never_overwritten(api, session):
    body = {"name": "states", "sessions": [session.name], "models": 1}
    assert outcome(api, "/jobs/amica", **body)["status"] == "done"
    model = by_id(api, "/models")["states.npz"]
    assert (model["kind"], model["provenance"], model["n_channels"]) == ("amica", "simulated", 4)
    assert model["scores_in_words"]["States"] == "amica_1"
    assert model["inputs"] == [session.name]
    assert api.post("/jobs/amica", json=body).status_code == 409
    assert api.post("/jobs/amica", json={**body, "name": "../states"}).status_code == 422
    neither = api.post("/jobs/amica", json={**body, "name": "other", "models": None})
    assert (neither.status_code, "or their names" in neither.text) == (422, True)
    [job] = [job for job in api.get("/jobs").json() if job["title"] == "Training states.npz"]
    assert api.post(f"/jobs/{job['id']}/dismiss").status_code == 204
    assert job["id"] not in by_id(api, "/jobs")


def test_a_compressed_image_is_refused_as_one(api, session):
    runs = [{"session": session.name, "bold": base64.b64encode(gzip.compress(b"0")).decode()}]
    refusal = api.post("/jobs/efp", json={"name": "image", "runs": runs, "tr_s": 2})
    assert "is an image or is compressed" in refusal.json()["detail"]


def test_a_finger_print_is_trained_on_a_session_and_an_uploaded_table(service, api, session, run):
    def training(bold):
        table = "\r\n".join(["amygdala", *map(str, bold)]).encode("utf-16")
        runs = [{"session": session.name, "bold": base64.b64encode(table).decode()}]
        return outcome(api, "/jobs/efp", name="print", runs=runs, tr_s=TR_S)

    too_long = training(np.tile(run.bold, 2))
    assert too_long["status"] == "failed"
    assert "200 volumes" in too_long["text"]
    assert training(run.bold)["status"] == "done"
    scores = read_model(service.out / "models" / "print.npz").manifest.scores
    assert scores["r"] > scores["chance_r"]
    in_words = by_id(api, "/models")["print.npz"]["scores_in_words"]
    assert in_words["Correlation with held-out BOLD"].startswith(f"{scores['r']:.2f} (chance")
    assert "the finger-print's lead" in in_words["Alpha, canonical response"]


def test_training_runs_at_low_priority_reports_progress_and_can_be_cancelled(api, session):
    before = set(psutil.Process().children())
    body = {"name": "slow", "sessions": [session.name], "models": 8}
    route = f"/jobs/{api.post('/jobs/amica', json=body).json()['id']}"
    (worker,) = set(psutil.Process().children()) - before
    wait_for(lambda: api.get(route).json()["text"].startswith("Iteration"), JOB_PATIENCE_S)
    assert worker.nice() >= 10
    assert api.post("/jobs/amica", json=body).status_code == 409
    assert api.post(f"{route}/cancel").json()["status"] == "cancelled"
    assert not worker.is_running()
    assert "slow.npz" not in by_id(api, "/models")
    assert api.get(f"{route}/file").status_code == 409


@pytest.mark.parametrize("route", ["/sessions/%2e%2e/report", "/models/x/report", "/jobs/x/file"])
def test_an_id_that_is_not_listed_is_not_found(api, route):
    assert api.get(route).status_code == 404
