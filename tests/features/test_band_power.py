import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from rtsource.core.signal import Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.features.band_power import BandPower, ThetaAlpha
from rtsource.features.cfir import CfirPower, design_cfir
from rtsource.features.clean_mean import CleanMean
from rtsource.features.derivation import Derivation, on_derivation
from rtsource.store.opening import read_recording
from tests.stage_contract import StageContract

SIGNAL = Signal(250.0, ("Oz", "O1", "O2"))
CFIR = {"band_hz": (8, 12), "window_s": 0, "cfir_delay_s": 0.1}


def rhythms(duration_s, signal=SIGNAL, theta_uv=10.0, alpha_uv=20.0):
    time = np.arange(signal.n_samples(duration_s))[:, None] / signal.sfreq
    phases = np.arange(len(signal.channels))
    theta, alpha = (np.sin(2 * np.pi * hz * time + phases) for hz in (5.5, 10))
    return 1e-6 * (theta_uv * theta + alpha_uv * alpha)


def theta_alpha(signal=SIGNAL):
    return ThetaAlpha(signal, theta_hz=(4, 7), alpha_hz=(8, 13), window_s=3)


class TestThetaAlpha(StageContract):
    def make(self, signal):
        return on_derivation(signal, Derivation.of({"O1": {"O1": 1}, "O2": {"O2": 1}}), theta_alpha)


class TestCfirBand(StageContract):
    def make(self, signal):
        return BandPower(signal, "quick", **CFIR)


@pytest.mark.parametrize("sfreq", [100.0, 160.0, 500.0, 10_000.0])
def test_a_sine_has_half_its_squared_amplitude_from_the_first_value_whatever_the_offset(sfreq):
    signal = Signal(sfreq, SIGNAL.channels)
    eeg = rhythms(5, signal)
    eeg += 0.06 + 20e-6 * np.arange(len(eeg))[:, None] / sfreq
    rows = theta_alpha(signal).process(eeg)
    known = rows[np.isfinite(rows[:, 2])]
    assert len(known) > 2.9 * sfreq
    np.testing.assert_allclose(known / [50, 200, 0.25], 1, atol=0.1)
    np.testing.assert_allclose(known[-1], [50, 200, 0.25], rtol=0.02)


@pytest.mark.parametrize("run", ["S001R01", "S001R02", "S003R02", "S015R01"])
def test_real_band_power_is_near_welchs(data, run):
    recording = read_recording(data / "eegmmidb" / f"{run}.edf")
    eeg = recording.volts(SIGNAL.channels)
    hz, density = welch(eeg * 1e6, recording.sfreq, nperseg=1600, axis=0)
    expected = [density[(hz >= lo) & (hz < hi)].mean() * (hi - lo) for lo, hi in ((4, 7), (8, 13))]
    rows = theta_alpha(Signal(recording.sfreq, SIGNAL.channels)).process(eeg)
    np.testing.assert_allclose(np.nanmean(rows[:, :2], axis=0), expected, rtol=0.15)


def test_an_artifact_that_the_gate_caught_late_leaves_no_trace_and_no_pause():
    stage, eeg, late = theta_alpha(), rhythms(12), SIGNAL.n_samples(GATE_LAG_S)
    eeg[1250 - late : 1350] += rhythms(1, theta_uv=2000, alpha_uv=0)[: 100 + late]
    assert stage.process(eeg[:1250])[-1, 0] > 60
    stage.observe(Conditions(clean=False))
    during = stage.process(eeg[1250:1350])
    stage.observe(Conditions(clean=True))
    rows = np.concatenate([during, stage.process(eeg[1350:])])
    np.testing.assert_allclose(rows[:, 2], 0.25, rtol=0.06)


def test_old_data_never_stands_in_for_a_long_artifact():
    stage = theta_alpha()
    stage.process(rhythms(5))
    stage.observe(Conditions(clean=False))
    assert np.isnan(stage.process(rhythms(8))[-1]).all()


def test_a_bad_channel_leaves_with_its_past_and_returns_without_it():
    stage, eeg = theta_alpha(), rhythms(20) * [1, 1, 2]
    eeg[:1250, 2] *= 20
    stage.process(eeg[:1250])
    stage.observe(Conditions(bad_channels=frozenset({"O2"})))
    np.testing.assert_allclose(stage.process(eeg[1250:2000])[:, 1], 200, rtol=0.03)
    stage.observe(Conditions())
    alpha = stage.process(eeg[2000:])[:, 1]
    np.testing.assert_allclose(alpha[:700], 200, rtol=0.03)
    np.testing.assert_allclose(alpha[800:], (200 + 200 + 800) / 3, rtol=0.03)


def test_there_is_no_power_when_every_channel_is_bad():
    stage = theta_alpha()
    stage.observe(Conditions(bad_channels=frozenset(SIGNAL.channels)))
    assert np.isnan(stage.process(rhythms(5))).all()


def test_power_is_back_as_soon_after_a_dropout_of_the_whole_cap_as_after_the_start():
    stage = theta_alpha()
    fresh = stage.process(rhythms(5))
    stage.observe(Conditions(clean=False, bad_channels=frozenset(SIGNAL.channels)))
    stage.process(0 * rhythms(1))
    stage.observe(Conditions())
    np.testing.assert_allclose(stage.process(rhythms(5)), fresh)


@pytest.mark.parametrize("band", [{"band_hz": (8, 12), "window_s": 0.5}, CFIR])
def test_a_burst_arrives_after_the_stated_delay(band):
    stage = BandPower(SIGNAL, "x", **band)
    time = np.arange(2500) / SIGNAL.sfreq
    burst = rhythms(10, theta_uv=0) * np.exp(-(((time[:, None] - 5) / 0.15) ** 2))
    power = np.nan_to_num(stage.process(burst)[:, 0])
    assert power @ time / power.sum() - 5 == pytest.approx(stage.output.delay_s, abs=0.03)


def test_a_cfir_gives_the_power_of_its_band_with_little_ripple():
    alpha, theta = rhythms(4, theta_uv=0), rhythms(4, alpha_uv=0, theta_uv=20)
    inside, outside = (CfirPower(SIGNAL, (8, 12), 0.1).process(x)[500:] for x in (alpha, theta))
    np.testing.assert_allclose(inside, 200e-12, rtol=0.3)
    assert np.ptp(inside) < 0.15 * inside.mean()
    assert outside.max() < 0.05 * 200e-12


def test_a_cfir_rejects_an_offset():
    assert abs(design_cfir((8, 12), 0.05, 500.0).sum()) < 1e-12


@given(
    st.integers(1, 8),
    st.lists(st.tuples(st.sampled_from(["accept", "refuse", "retract"]), st.integers(1, 9))),
)
def test_the_clean_mean_agrees_with_a_plain_list(length, steps):
    mean, window, now = CleanMean(1, length), [], 0
    for step, count in steps:
        if step == "retract":
            mean.retract(count)
            window = [time for time in window if time <= now - count]
            continue
        for _ in range(count):
            now += 1
            window = [t for t in window + [now] * (step == "accept") if t > now - 3 * length]
            window = window[-length:]
            expected = np.mean(window) if 3 * len(window) >= length else np.nan
            actual = mean.process(np.full((1, 1), float(now)), int(step == "refuse"))
            np.testing.assert_allclose(actual, expected)
