"""What blinks and closed eyes do to a session's feedback, with default settings."""

import numpy as np
import pytest

from rtsource.config.files import read_config
from rtsource.core.event_catalogue import EyesClosed, EyesOpened, SamplesLate, events_of
from rtsource.io.model_file import read_model
from rtsource.store.opening import read_recording
from tests.pipeline.runs import make_runner, outputs
from tests.pipeline.test_validity import with_blinks, with_muscle
from tests.signals import LABELS, base, recording

CAP = ("Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "O1")
PATTERN = np.array([1, 0.95, 0.42, 0.2, 0.22, 0.2, 0.1, 0.05])
THETA_AT_FZ = {
    "bands": {"extra": {"own": {"band_hz": [4, 7], "channels": ["Fz"]}}},
    "feedback": {"feature": "own"},
}


def real_eeg(data, name, stop_s):
    return read_recording(data / name, stop_s=stop_s).volts(CAP) * 1e6


def test_theta_feedback_with_blinks_is_that_of_the_same_eeg_without_them(data):
    eeg = real_eeg(data, "eegmat/Subject01_1.edf", 45)
    blinking = with_blinks(eeg, np.arange(2, 44, 3.3), 150 * PATTERN, 500)
    plain, _ = outputs(recording(eeg, CAP, 500), **THETA_AT_FZ)
    corrected, _ = outputs(recording(blinking, CAP, 500), **THETA_AT_FZ)
    of_version_2, _ = outputs(recording(blinking, CAP, 500), **THETA_AT_FZ, format_version=2)
    late = plain["time_s"] > 12
    assert corrected["valid"][late].all()
    assert np.corrcoef(plain["value"][late], corrected["value"][late])[0, 1] ** 2 > 0.85
    assert np.corrcoef(plain["value"][late], of_version_2["value"][late])[0, 1] ** 2 < 0.5


def test_a_blink_that_is_unlike_the_learned_ones_is_withheld(data):
    eeg = real_eeg(data, "eegmat/Subject01_1.edf", 30)
    eeg = with_blinks(eeg, np.arange(2, 24, 3), 150 * PATTERN, 500)
    eeg = with_blinks(eeg, [27], 150 * np.array([1, 0.95, 1, 0.6, 0.8, 0.6, 0.4, 0.1]), 500)
    table, _ = outputs(recording(eeg, CAP, 500), **THETA_AT_FZ)
    usual, unlike = np.interp([23.25, 27.25], table["time_s"], table["own"])
    assert np.isfinite(usual)
    assert np.isnan(unlike)


def test_models_and_slow_potentials_never_see_the_correction(data, real_models):
    part = read_recording(data / "eegmmidb" / "S003R01.edf", stop_s=25)
    models = {kind: read_model(path) for kind, path in real_models.items()}
    slow = {"slow": {"measure": "amplitude", "channels": ["Cz"]}}
    config = {**THETA_AT_FZ, "features": slow, "skip": ["sources"]}
    corrected, _ = outputs(part, models, **config)
    plain, _ = outputs(part, models, **config, clean={"remove_blinks": False})
    for name in ("efp", "amica_1", "slow"):
        assert np.isfinite(plain[name]).any()
        np.testing.assert_array_equal(corrected[name], plain[name])
    assert np.isfinite(corrected["own"]).sum() > np.isfinite(plain["own"]).sum()


def test_late_samples_end_a_hold_at_once():
    samples = with_muscle(base(8), 6, 7, 80)
    runner = make_runner(recording(samples))
    held = list(runner.push(samples[:1560]))[-1]
    assert (held.valid, held.feedback.valid) == (False, 1)
    runner.apply(SamplesLate(""))
    assert not any(row.feedback.valid for row in runner.push(samples[1560:1600]))


def under_alpha(eeg, labels, sfreq):
    return outputs(recording(eeg, labels, sfreq), **read_config("alpha")[0])


@pytest.mark.parametrize("labels", [CAP, ("Pz", "O1")], ids=["with a forehead", "without"])
def test_closing_the_eyes_earns_nothing_and_the_operator_is_told(data, labels):
    columns = [CAP.index(name) for name in labels]
    opened = real_eeg(data, "eegmmidb/S001R01.edf", 59)[:, columns]
    closed = real_eeg(data, "eegmmidb/S001R02.edf", 30)[:, columns]
    table, events = under_alpha(np.vstack([opened, closed, opened[:4800]]), labels, 160)
    time_s = table["time_s"]
    assert not table["valid"][(time_s > 69) & (time_s < 89)].any()
    assert table["valid"][time_s > 104].all()
    (alarm,) = events_of(EyesClosed, events)
    assert alarm.alarm
    assert 59 < alarm.time_s(160) < 69
    assert len(events_of(EyesOpened, events)) == 1


@pytest.mark.parametrize(("blinks_go_on", "n_alarms"), [(True, 0), (False, 1)])
def test_tripled_alpha_counts_as_closed_eyes_only_if_the_blinks_cease(blinks_go_on, n_alarms):
    eeg = base(60)
    eeg[35 * 250 :] *= np.where(np.isin(LABELS, ("O1", "Oz", "O2")), 3**0.5, 1)
    onsets_s = np.arange(2, 59 if blinks_go_on else 35, 4)
    eeg = with_blinks(eeg, onsets_s, [200, 200, 40, 40, 20, 0, 0, 0])
    _, events = under_alpha(eeg, LABELS, 250)
    assert len(events_of(EyesClosed, events)) == n_alarms
