import subprocess
import sys

import mne
import numpy as np
import pytest

import rtsource
from tests.signals import LABELS, base


def test_every_public_name_exists():
    assert all(getattr(rtsource, name) is not None for name in rtsource.__all__)


def test_the_command_line_starts_without_the_heavy_packages():
    code = (
        "import sys; from rtsource.cli.app import build_app; build_app();"
        "print(*{'numpy', 'pydantic', 'mne', 'pylsl', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_engine_starts_without_the_packages_that_only_training_needs():
    code = (
        "import sys, rtsource.live.startup;"
        "print(*{'sklearn', 'mne', 'matplotlib', 'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_without_liblsl_files_still_work_and_streams_name_the_cure(data):
    code = "import sys; sys.modules['pylsl'] = None; from rtsource.cli.app import main; main()"

    def run(*arguments):
        return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True)

    assert run("replay", data / "formats" / "test.bdf").returncode == 0
    refused = run("streams")
    assert refused.returncode == 2
    assert b"set PYLSL_LIB" in refused.stderr


def test_replay_takes_a_raw_and_returns_one():
    raw = mne.io.RawArray(base(8).T * 1e-6, mne.create_info(list(LABELS), 250, "eeg"))
    outputs = rtsource.replay(raw, {"feedback": {"direction": "down"}}, channels=["c3"])
    assert (outputs.info["sfreq"], outputs.n_times) == (50, 400)
    assert outputs.get_data("alpha")[0, -1] == pytest.approx(204, rel=0.15)
    first_reward = outputs.get_data("reward")[0].argmax()
    assert outputs.annotations.onset[0] == pytest.approx(outputs.times[first_reward])


def test_models_trained_on_one_simulated_run_follow_another(tmp_path):
    cap = {"channels": ("Fp1", "Fp2", "Fz", "C3", "C4", "P3", "P4", "O1", "O2"), "sfreq": 125}
    training, bold = rtsource.simulate_raw(400, seed=1, **cap)
    rtsource.train_efp(training, bold, 2.0, electrodes=["P3"]).save(tmp_path / "efp.npz")
    amica = rtsource.train_amica(training, 2, terms=1, max_iter=30)
    assert amica.provenance == rtsource.load_model(tmp_path / "efp.npz").provenance == "simulated"
    assert amica.to_ica(1).ch_names == list(cap["channels"])

    unseen, truth = rtsource.simulate_raw(200, seed=2, **cap)
    outputs = rtsource.replay(unseen, amica=amica, efp=tmp_path / "efp.npz")
    times, predicted = outputs.get_data(["time_s", "efp"])
    at_volumes = np.interp(2.0 * np.arange(10, len(truth)), times, np.nan_to_num(predicted))
    assert np.corrcoef(at_volumes, truth[10:])[0, 1] > 0.4
    assert "simulated" in outputs.info["description"]
    with pytest.raises(rtsource.RtsourceError, match="kind 'amica'"):
        rtsource.replay(unseen, efp=amica)


def test_closing_the_eyes_raises_alpha_at_the_back_of_the_head(data):
    opened, closed = (rtsource.read_raw(data / "eegmmidb" / f"S001R0{n}.edf") for n in (1, 2))
    assert closed.ch_names[0] == "FC5"
    estimate = rtsource.localize(closed, opened, method="loreta", band_hz=(8, 13))

    from rtsource.head.cortex import template_cortex

    assert template_cortex().positions_mm[estimate.data.argmax(), 1] < -55
