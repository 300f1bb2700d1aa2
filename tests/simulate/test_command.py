import threading
import uuid

import numpy as np
import pytest

from rtsource.io.tables import read_table
from rtsource.lsl.library import pylsl
from rtsource.simulate.participant import Participant, ParticipantSettings
from rtsource.simulate.run import simulate_run
from rtsource.simulate.stream import SimulatedStream
from rtsource.store.opening import read_recording
from tests.commands import refusal, result

SETTINGS = ParticipantSettings(channels=("Fp1", "Fz", "P3", "Oz"), sfreq=128, seed=3)
OPTIONS = "--labels", "Fp1,Fz,P3,Oz", "--sfreq", 128, "--seed", 3


@pytest.mark.parametrize("name", ["run.fif", "run.edf"])
def test_a_file_holds_the_run_and_says_that_it_is_simulated(tmp_path, name):
    printed = result("simulate", "--out", tmp_path / name, "--seconds", 70, *OPTIONS)
    run, recording = simulate_run(SETTINGS, 70), read_recording(tmp_path / name)
    assert recording.simulated
    np.testing.assert_allclose(recording.volts(), run.activity.eeg, atol=0.02e-6)
    assert [m.label for m in recording.markers] == [m.label for m in run.markers]
    assert recording.markers[1].onset_s == pytest.approx(run.markers[1].onset_s, abs=0.01)
    runs = read_table(printed["runs"])
    assert runs.paths("eeg")[0].samefile(tmp_path / name)
    bold = read_table(runs.paths("bold")[0]).numbers("simulated_amygdala")
    np.testing.assert_allclose(bold, run.bold, atol=1e-3)


def test_the_live_stream_carries_the_same_samples_and_says_that_it_is_simulated():
    name, stop = f"simulated-{uuid.uuid4().hex}", threading.Event()
    stream = SimulatedStream(Participant(SETTINGS), name)
    inlet = pylsl().StreamInlet(pylsl().resolve_byprop("name", name, timeout=30)[0])
    inlet.open_stream(timeout=30)
    sender = threading.Thread(target=stream.play, kwargs={"stop": stop})
    sender.start()
    try:
        microvolts, _ = inlet.pull_chunk(timeout=30, max_samples=40)
        provenance = inlet.info(timeout=30).desc().child_value("provenance")
    finally:
        stop.set()
        sender.join()
    assert provenance == "simulated"
    np.testing.assert_allclose(microvolts, 1e6 * Participant(SETTINGS).read(40), rtol=1e-6)


def test_a_live_stream_ends_after_its_seconds():
    name = f"simulated-{uuid.uuid4().hex}"
    assert result("simulate", "--name", name, "--seconds", 0.1, *OPTIONS)["stream"] == name


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--name", "a", "--out", "a.fif"), "not both"),
        (("--name", " "), "--name is empty"),
        (("--out", "a.txt"), ".fif or .edf"),
        (("--out", "a.fif", "--seconds", "1e9"), "lasts 1 to"),
        (("--seconds", "nan"), "positive"),
        (("--sfreq", "1"), "sfreq"),
        (("--labels", "Cz,Nose"), "'Nose'"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal("simulate", *options)
    assert not list(tmp_path.iterdir())
