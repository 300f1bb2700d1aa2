import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.signal import Signal
from rtsource.dsp.resample import Resampler
from tests.stage_contract import StageContract

RATES = st.sampled_from([100, 125, 128, 160, 250, 256, 499.83, 500, 2048, 10_000])


def sine(hz, sfreq, n_samples, delay_s=0.0):
    return np.sin(2 * np.pi * hz * (np.arange(n_samples)[:, None] / sfreq - delay_s))


@given(RATES, RATES, st.floats(0.01, 0.38))
def test_a_sine_comes_out_at_the_new_rate_with_the_stated_delay(old, new, fraction):
    hz = fraction * min(old, new)
    stage = Resampler(Signal(old, ("Cz",)), new)
    resampled = stage.process(sine(hz, old, int(old)))
    expected = sine(hz, new, len(resampled), stage.output.delay_s)
    half = len(resampled) // 2
    np.testing.assert_allclose(resampled[half:], expected[half:], atol=5e-3)


def test_what_would_alias_is_removed():
    resampled = Resampler(Signal(1000.0, ("Cz",)), 250.0).process(sine(160, 1000, 2000))
    assert np.abs(resampled[100:]).max() < 1e-3


class TestDownsampling(StageContract):
    def make(self, signal):
        return Resampler(signal, 160.0)


class TestUpsampling(StageContract):
    def make(self, signal):
        return Resampler(signal, 512.0)
