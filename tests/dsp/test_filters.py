import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from rtsource.core.errors import ConfigError
from rtsource.core.signal import Signal
from rtsource.dsp.design import butter_sos, group_delay_s, notch_sos, response
from rtsource.dsp.filters import SosFilter
from tests.stage_contract import StageContract


@given(
    order=st.integers(1, 7),
    kind=st.sampled_from(["lowpass", "highpass", "bandpass"]),
    low=st.floats(0.5, 20),
    width=st.floats(1, 25),
    sfreq=st.floats(100, 10_000),
)
def test_a_butterworth_design_equals_scipys(order, kind, low, width, sfreq):
    cutoff = (low, low + width) if kind == "bandpass" else low
    hz = np.linspace(0.1, 49, 200)
    theirs = scipy_signal.butter(order, cutoff, kind, fs=sfreq, output="sos")
    expected = scipy_signal.sosfreqz(theirs, hz, fs=sfreq)[1]
    ours = response(butter_sos(order, cutoff, kind, sfreq), hz, sfreq)
    np.testing.assert_allclose(ours, expected, atol=1e-6)


def test_the_notch_equals_scipys():
    b, a = scipy_signal.iirnotch(50, 25, fs=500)
    np.testing.assert_allclose(notch_sos(50, 500)[0], [*b, *a])


def test_the_stated_delay_equals_scipys():
    theirs = scipy_signal.butter(2, (8, 13), "band", fs=250)
    expected = scipy_signal.group_delay(theirs, [10.0], fs=250)
    delay_s = group_delay_s(butter_sos(2, (8, 13), "bandpass", 250), 10, 250)
    assert delay_s == pytest.approx(expected[1][0] / 250, rel=1e-5)


def test_a_filter_past_nyquist_is_refused_with_the_limit():
    with pytest.raises(ConfigError, match="between 0 and 50 Hz"):
        butter_sos(2, (30, 60), "bandpass", 100)


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_a_filter_starts_as_if_its_first_sample_had_always_been_there(kind):
    samples = 0.06 + np.random.default_rng(0).normal(scale=1e-5, size=(500, 2))
    sos = butter_sos(3, 5.0, kind, 250)
    state = scipy_signal.sosfilt_zi(sos)[:, :, None] * samples[0]
    expected = scipy_signal.sosfilt(sos, samples, axis=0, zi=state)[0]
    filtered = SosFilter(Signal(250.0, ("a", "b")), sos).process(samples)
    np.testing.assert_allclose(filtered, expected, rtol=0, atol=1e-12)


class TestSosFilter(StageContract):
    def make(self, signal):
        return SosFilter(signal, butter_sos(4, 30.0, "lowpass", signal.sfreq))


@pytest.mark.parametrize("n_channels", [1, 15, 16, 17, 40])
def test_every_column_of_a_cap_of_any_width_is_scipys_filter_of_it(n_channels):
    samples = np.random.default_rng(n_channels).normal(size=(100, n_channels))
    samples[0] = 0.0
    sos = butter_sos(3, (8.0, 13.0), "bandpass", 250.0)
    stage = SosFilter(Signal(250.0, tuple(map(str, range(n_channels)))), sos)
    filtered = np.vstack([stage.process(samples[:70]), stage.process(samples[70:])])
    np.testing.assert_allclose(filtered, scipy_signal.sosfilt(sos, samples, axis=0), atol=1e-12)
