"""What a first session does so that it starts sooner."""

import importlib.util
import os
import time

import numpy as np

from rtsource.core.compiled import is_cached
from rtsource.core.process import Child
from rtsource.io.model_file import read_model
from rtsource.methods import demo
from rtsource.methods.registry import method_of_model
from rtsource.pipeline import first_use, warm_up
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings
from tests.pipeline.runs import make_runner, outputs
from tests.signals import base, recording


def test_a_dry_run_waits_for_the_process_that_compiles_beside_it(monkeypatch):
    helper = Child(first_use.__name__)
    monkeypatch.setattr(warm_up, "start_helper", lambda: helper)
    warm_up.dry_run(make_runner(recording(base(1))).plan)
    assert helper.process.returncode == 0


def test_the_demos_usual_cap_needs_no_training_and_its_models_run(monkeypatch, tmp_path):
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path))
    paths = demo.demo_models(CAP_64)
    assert {path.parent for path in paths.values()} == {demo.READY_MADE}
    models = {kind: read_model(path, kind) for kind, path in paths.items()}
    assert set(models) == {"amica", "efp"}
    assert all("simulated" in method_of_model(k).caveat(m.manifest) for k, m in models.items())

    microvolts = 1e6 * Participant().read(10_000)
    table, _ = outputs(recording(microvolts, CAP_64, 500), models, skip=["sources"])
    assert np.isfinite(table["efp"]).any()
    assert np.nanmean(table["no_model_fits"]) < 0.2


def test_each_state_of_the_demos_model_leads_in_the_state_that_it_is_named_after():
    model = read_model(demo.READY_MADE / "amica.npz")
    assert not model.manifest.details["warnings"]
    names = model.manifest.details["names"]
    assert sorted(names) == ["drowsy", "eyes_open", "relaxed"]
    for number, name in enumerate(names, start=1):
        participant = Participant(ParticipantSettings(sfreq=250, states=(name,)))
        eeg = recording(1e6 * participant.read(3000), CAP_64, 250)
        table, _ = outputs(eeg, {"amica": model}, skip=["sources"])
        assert np.nanmean(table[f"amica_{number}"]) > 0.5


def test_kernels_count_as_cached_from_their_first_call_until_their_file_changes(tmp_path):
    source = tmp_path / "own_kernels.py"
    source.write_text("from rtsource.core.compiled import kernel\n@kernel\ndef one(): return 1\n")
    spec = importlib.util.spec_from_file_location(source.stem, source)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert not is_cached(module)
    module.one()
    assert is_cached(module)
    later = time.time() + 10
    os.utime(source, (later, later))
    assert not is_cached(module)
