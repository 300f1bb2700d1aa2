import subprocess
import sys

import mne
import numpy as np
import pytest

import rtsource
from rtsource.head.model import make_head
from rtsource.methods.sources.file import read_forward
from rtsource.simulate.participant import CAP_64
from tests.commands import result
from tests.signals import LABELS, base


def test_every_public_name_exists():
    assert all(getattr(rtsource, name) is not None for name in rtsource.__all__)


def test_the_command_line_starts_without_the_heavy_packages():
    code = (
        "import sys; from rtsource.cli.tree import build_app; build_app(['run', '--help']);"
        "print(*{'numpy', 'pydantic', 'mne', 'pylsl', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_engine_starts_without_the_packages_that_only_training_needs():
    code = (
        "import sys, rtsource.engine.startup;"
        "print(*{'sklearn', 'mne', 'matplotlib', 'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_process_that_holds_a_session_loads_no_compiler_and_no_statistics():
    code = (
        "import sys, rtsource.cli.session, rtsource.server.app;"
        "heavy = {'numba', 'mne', 'matplotlib', 'sklearn', 'scipy.sparse', 'scipy.special'};"
        "print(*heavy & set(sys.modules))"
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


def test_replay_keeps_the_inputs_markers_and_read_raw_sets_a_montage(data):
    raw = rtsource.read_raw(data / "eegmmidb" / "S001R03.edf", stop_s=20)
    standard = mne.channels.transform_to_head(mne.channels.make_standard_montage("biosemi64"))
    places, ideal = (each.get_positions()["ch_pos"] for each in (raw.get_montage(), standard))
    assert max(np.linalg.norm(places[name] - ideal[name]) for name in ("Cz", "T7", "Oz")) < 0.025
    notes = rtsource.replay(raw, {"skip": ["sources"]}).annotations
    kept = notes[np.isin(notes.description, ["T0", "T1", "T2"])]
    assert list(kept.description) == list(raw.annotations.description)
    np.testing.assert_allclose(kept.onset, raw.annotations.onset, atol=0.02)


def test_mne_localises_a_dipole_with_the_template_forward_and_saves_it(tmp_path):
    forward = rtsource.template_forward(CAP_64)
    mne.write_forward_solution(tmp_path / "t-fwd.fif", forward, verbose="error")
    own, template = read_forward(tmp_path / "t-fwd.fif"), make_head(CAP_64)
    np.testing.assert_allclose(own.cortex.positions_mm, template.cortex.positions_mm, atol=0.01)
    np.testing.assert_allclose(own.lead_field, template.lead_field, atol=1e-3)

    info = mne.create_info(list(CAP_64), 100, "eeg")
    evoked = mne.EvokedArray(1e-7 * template.normal_lead_field[:, [3000]], info, verbose="error")
    with mne.use_log_level("error"):
        evoked.set_eeg_reference(projection=True)
        noise = mne.make_ad_hoc_cov(evoked.info)
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, fixed=True)
        estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
    assert np.abs(estimate.data).argmax() == 3000


def test_contrast_and_the_trainers_give_what_their_commands_give(data, tmp_path):
    run = data / "eegmmidb" / "S002R03.edf"
    found = rtsource.contrast(
        rtsource.read_raw(run), ("T1", "T0"), method="loreta", band_hz=(8, 28)
    )
    options = "--conditions", "T1", "T0", "--method", "loreta", "--band", 8, 28
    assert found.summary()["peak_t"] == pytest.approx(result("contrast", run, *options)["peak_t"])

    settings = {"components": 6, "max_iter": 5, "keep_artifacts": True, "stop_s": 30, "seed": 3}
    model = rtsource.train_amica(run, 2, **settings)
    flags = [
        "--components",
        "6",
        "--max-iter",
        "5",
        "--keep-artifacts",
        "--stop",
        "30",
        "--seed",
        "3",
        "--models",
        "2",
    ]
    result("train", "amica", run, *flags, "--out", tmp_path / "a.npz")
    assert model.scores == rtsource.load_model(tmp_path / "a.npz").scores


def test_predict_efp_gives_what_a_replay_publishes(data, real_models):
    raw = rtsource.read_raw(data / "eegmmidb" / "S001R02.edf", stop_s=25)
    times_s, values = rtsource.predict_efp(raw, real_models["efp"])
    outputs = rtsource.replay(raw, {"skip": ["sources"]}, efp=real_models["efp"])
    at, published = outputs.get_data(["time_s", "efp"])
    settled = (times_s > 15) & (times_s < 24)
    rows = np.searchsorted(at, times_s[settled] + 0.1)
    np.testing.assert_allclose(published[rows], values[settled], rtol=1e-6)


WRONG = [None, 3, 1.5, [], [1, 2], {"a": 1}, np.zeros((2, 3)), object()]


@pytest.mark.parametrize(
    "call",
    [
        lambda raw, x: rtsource.read_raw(x),
        lambda raw, x: rtsource.load_model(x),
        lambda raw, x: rtsource.replay(x),
        lambda raw, x: rtsource.replay(raw, [x]),
        lambda raw, x: rtsource.replay(raw, amica=[x]),
        lambda raw, x: rtsource.replay(raw, channels=[x]),
        lambda raw, x: rtsource.replay(raw, amika=x),
        lambda raw, x: rtsource.simulate_raw([x]),
        lambda raw, x: rtsource.localize(x),
        lambda raw, x: rtsource.localize(raw, forward=[x]),
        lambda raw, x: rtsource.localize(raw, band_hz=[x]),
        lambda raw, x: rtsource.contrast(x, ("a", "b")),
        lambda raw, x: rtsource.contrast(raw, x),
        lambda raw, x: rtsource.template_forward(x),
        lambda raw, x: rtsource.train_amica(x, 2),
        lambda raw, x: rtsource.train_amica(raw, [x]),
        lambda raw, x: rtsource.train_amica(raw, 2, trems=[x]),
        lambda raw, x: rtsource.train_efp(raw, x, 2.0),
        lambda raw, x: rtsource.train_efp(raw, np.zeros(9), [x]),
        lambda raw, x: rtsource.predict_efp(raw, x),
        lambda raw, x: rtsource.train_emotion(x),
        lambda raw, x: rtsource.states(x),
        lambda raw, x: rtsource.Session(x),
        lambda raw, x: rtsource.Session.attach(x),
    ],
)
def test_an_argument_of_the_wrong_type_is_a_mistake_that_says_so(call):
    raw = mne.io.RawArray(base(3).T * 1e-6, mne.create_info(list(LABELS), 250, "eeg"))
    for wrong in WRONG:
        with pytest.raises(rtsource.RtsourceError):
            call(raw, wrong)
