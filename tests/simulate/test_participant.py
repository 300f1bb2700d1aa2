import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from rtsource.core.errors import ConfigError
from rtsource.core.settings import parse_settings
from rtsource.simulate.anatomy import SOURCES, STATES, blink_field, source_patches
from rtsource.simulate.noise import peak_density, pink_density, shaped_noise
from rtsource.simulate.participant import Participant, ParticipantSettings
from rtsource.simulate.run import TR_S, bold_response, simulate_run

SMALL = ParticipantSettings(channels=("Fp1", "Fz", "C3", "P3", "O1", "O2"), sfreq=128.0)


@pytest.fixture(scope="module")
def run():
    return simulate_run(ParticipantSettings(sfreq=125.0, seed=1), 360)


@pytest.fixture(scope="module")
def in_one_read():
    return Participant(SMALL).read(2000)


def band_power(eeg, sfreq, low, high):
    hz, density = welch(eeg, sfreq, nperseg=round(2 * sfreq), axis=0)
    return density[(hz >= low) & (hz <= high)].sum(axis=0) * hz[1]


def during(run, state):
    return run.activity.eeg[run.activity.state == STATES.index(state)]


@given(st.lists(st.integers(0, 300), min_size=1, max_size=6))
def test_the_size_of_the_reads_changes_no_bit(in_one_read, sizes):
    participant = Participant(SMALL)
    pieces = np.concatenate([participant.read(size) for size in sizes])
    np.testing.assert_array_equal(pieces, in_one_read[: sum(sizes)])


def test_another_seed_gives_an_unrelated_run(in_one_read):
    other = Participant(SMALL.model_copy(update={"seed": 1})).read(2000)
    assert abs(np.corrcoef(other.ravel(), in_one_read.ravel())[0, 1]) < 0.2


def test_noise_has_the_spectrum_that_was_asked_for():
    def density(hz):
        return np.hstack([peak_density(hz, 10, 2), pink_density(hz, 2, 2)])

    steps = shaped_noise(density, 200, np.random.default_rng(0), n_rows=100, memory_s=4)
    noise = np.concatenate([next(steps) for _ in range(2000)])
    hz, measured = welch(noise, 200, nperseg=400, axis=0)
    band = (hz >= 7) & (hz <= 13)
    np.testing.assert_allclose(measured[band], density(hz[band, None]), rtol=0.15)
    np.testing.assert_allclose(noise.var(axis=0), 1, rtol=0.1)


def test_the_states_take_turns_of_tens_of_seconds(run):
    assert [marker.label for marker in run.markers[:6]] == [*STATES, *STATES]
    assert all(19.9 < marker.duration_s < 40.1 for marker in run.markers[:-1])
    assert sum(marker.duration_s for marker in run.markers) == pytest.approx(360)


def test_relaxing_brings_occipital_alpha_and_drowsiness_brings_theta(run):
    alpha = {state: band_power(during(run, state), 125, 8, 13) for state in STATES}
    theta = {state: band_power(during(run, state), 125, 4, 7) for state in STATES}
    oz = run.signal.channels.index("Oz")
    ratio = {state: theta[state][oz] / alpha[state][oz] for state in STATES}
    assert run.signal.channels[alpha["relaxed"].argmax()] in ("O1", "Oz", "O2")
    assert 3 * ratio["relaxed"] < ratio["eyes_open"] < ratio["drowsy"] / 1.5


def test_a_second_of_another_run_tells_its_state(run):
    covariances = [np.cov(during(run, state).T) for state in STATES]
    other = simulate_run(ParticipantSettings(sfreq=125.0, seed=2), 90).activity
    costs = [
        np.linalg.slogdet(c)[1] + (other.eeg @ np.linalg.inv(c) * other.eeg).sum(axis=1)
        for c in covariances
    ]
    guesses = np.reshape(costs, (3, 90, 125)).sum(axis=2).argmin(axis=0)
    assert np.mean(guesses == other.state[62::125]) > 0.95


def test_it_has_the_size_and_the_slope_of_real_eeg(run):
    eeg = during(run, "drowsy")
    assert 4e-6 < eeg.std(axis=0).min() < eeg.std(axis=0).max() < 30e-6
    fall = band_power(eeg, 125, 30, 32).mean() / band_power(eeg, 125, 58, 60).mean()
    assert 1 < np.log(fall) / np.log(59 / 31) < 2.2


def test_the_true_moments_and_blinks_reach_the_scalp_through_the_head(run):
    head, activity = Participant().head, run.activity
    causes = np.column_stack([activity.moments * 1e3, activity.blink])
    fitted = np.linalg.lstsq(causes, activity.eeg)[0]
    fields = (head.normal_lead_field @ source_patches(head.cortex)).T / 1e3
    expected = np.vstack([fields, blink_field(head.channels)])
    assert (
        np.linalg.norm(fitted - expected, axis=1) < 0.3 * np.linalg.norm(expected, axis=1)
    ).all()


def test_every_source_lies_where_it_is_said_to():
    cortex = Participant(SMALL).head.cortex
    centres = source_patches(cortex).T @ cortex.positions_mm
    assert np.linalg.norm(centres - [s.centre_mm for s in SOURCES], axis=1).max() < 12


def test_blinks_come_only_with_open_eyes_and_are_largest_at_the_forehead(run):
    blinking = run.activity.blink > 50e-6
    minutes_open = len(during(run, "eyes_open")) / 125 / 60
    assert set(run.activity.state[blinking]) == {STATES.index("eyes_open")}
    assert 4 < np.count_nonzero(np.diff(blinking)) / 2 / minutes_open < 13
    assert run.signal.channels[run.activity.eeg[blinking].mean(axis=0).argmax()].startswith("Fp")


def test_the_bold_signal_follows_the_beta_power_at_p3(run):
    p3 = run.activity.eeg[:, run.signal.channels.index("P3")]
    hz = np.fft.rfftfreq(len(p3), 1 / 125)
    beta = np.fft.irfft(np.fft.rfft(p3) * ((hz > 15) & (hz < 25)))
    predicted = bold_response(beta**2 - np.mean(beta**2), 125)
    assert len(run.bold) == 360 / TR_S
    assert np.corrcoef(predicted, run.bold)[0, 1] > 0.6


def test_the_bold_response_peaks_five_seconds_after_a_pulse():
    assert bold_response(np.eye(300)[20], 10, tr_s=1).argmax() == 2 + 5


@pytest.mark.parametrize("sfreq", [50, 199.7, 2048])
def test_the_power_of_a_band_does_not_depend_on_the_rate(sfreq):
    def beta_at_t7(sfreq):
        settings = ParticipantSettings(channels=("T7",), sfreq=sfreq, states=("relaxed",))
        return band_power(simulate_run(settings, 60).activity.eeg, sfreq, 15, 22)

    assert beta_at_t7(sfreq) == pytest.approx(beta_at_t7(500), rel=0.25)


def test_an_effort_of_one_doubles_its_rhythm_and_no_other():
    resting, trying = Participant(SMALL), Participant(SMALL)
    trying.regulate(1.0, "smr")
    gains = trying.read_with_truth(640).moments[-1] / resting.read_with_truth(640).moments[-1]
    np.testing.assert_allclose(gains, [1 + (s.rhythm == "smr") for s in SOURCES], rtol=1e-3)


def test_the_amygdala_can_be_turned_down():
    resting, trying = Participant(SMALL), Participant(SMALL)
    trying.regulate(-1.5, "amygdala")
    change = trying.read_with_truth(640).amygdala - resting.read_with_truth(640).amygdala
    assert change[-1] == pytest.approx(-1.5, abs=0.01)


@pytest.mark.parametrize(("effort", "target"), [(1, "gamma"), (9, "alpha"), (np.nan, "alpha")])
def test_an_impossible_effort_is_refused(effort, target):
    with pytest.raises(ConfigError, match=f"{target}|{effort}"):
        Participant(SMALL).regulate(effort, target)


def test_channel_names_are_spelt_as_in_the_10_05_system_or_refused():
    assert ParticipantSettings(channels=("FP1", "cz")).channels == ("Fp1", "Cz")
    for channels, cause in [(("Ozz",), "Did you mean 'Oz'"), (("Cz", "CZ"), "Cz is there twice")]:
        with pytest.raises(ConfigError, match=cause):
            parse_settings(ParticipantSettings, {"channels": channels}, "The test")


def test_simulating_imports_nothing_slow():
    code = (
        "import sys; from rtsource.simulate.run import Participant; Participant().read(1);"
        "sys.exit(bool({'mne', 'numba', 'scipy.signal'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
