import numpy as np
import pytest

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.training.exclusions import in_artifacts
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.quality.settings import Screening
from rtsource.store.opening import read_recording
from tests.quality.signals import CAP, base, blinks, noise, span

HEADSET = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")


def found_in(samples, **options):
    recording = Recording.from_volts(CAP, samples, **options)
    return in_artifacts(recording, Preprocessing(channels=CAP.channels), Screening())


def test_a_large_blink_is_found_whole_and_nothing_else():
    found = found_in(base() + blinks(CAP, 20, [10], 400e-6))
    assert found[span(10, 10.3)].all()
    assert not found[span(0, 9.8)].any()
    assert not found[span(11.5, 20)].any()


def test_a_break_is_no_artifact_and_a_missing_sample_spoils_only_its_moment():
    samples = base()
    samples[2500:] += 0.02
    samples[1000] = np.nan
    found = np.flatnonzero(found_in(samples, breaks=[2500]))
    assert 1000 in found
    assert np.ptp(found) < 50


def test_a_long_clench_is_left_out_as_it_is_live():
    samples = base(duration_s=40)
    samples[span(10, 20)] += noise(samples[span(10, 20)].shape, 100e-6)
    assert found_in(samples)[span(10, 20)].all()


def test_what_fills_most_of_a_recording_is_a_state():
    samples = base(duration_s=40)
    for start_s in range(3, 39, 4):
        samples[span(start_s, start_s + 3)] += noise((750, 8), 400e-6)
    assert found_in(samples[span(0, 11)]).mean() > 0.5
    assert not found_in(samples).any()


@pytest.mark.parametrize("keep", [False, True])
def test_the_timeline_keeps_the_recordings_time(keep):
    samples = base(duration_s=30) + blinks(CAP, 30, np.arange(19.5, 22, 0.5), 600e-6)
    settings = AmicaTraining(models=1, terms=1, max_iter=3, keep_artifacts=keep)
    model = train_amica([Recording.from_volts(CAP, samples)], settings)
    assert np.flatnonzero(model.arrays["timeline"] == 0).tolist() == ([] if keep else [20, 21])
    assert ("other artifacts" in " ".join(model.manifest.details["warnings"])) != keep


def test_blinks_take_no_model_from_the_states_of_a_real_headset(data):
    runs = [read_recording(data / "eegmmidb" / f"S001R0{run}.edf") for run in (1, 2)]
    runs = [Recording.from_volts(Signal(160.0, HEADSET), run.volts(HEADSET)) for run in runs]
    model = train_amica([run.crop(0, 40) for run in runs], AmicaTraining(models=2))
    opened, closed = (score_recording(model, run.crop(40, 59)).probabilities for run in runs)
    assert (opened.mean(axis=0).argmax(), closed.mean(axis=0).argmax()) in ((0, 1), (1, 0))
