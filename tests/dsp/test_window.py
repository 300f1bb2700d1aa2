import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from rtsource.core.signal import Signal
from rtsource.dsp.window import MovingMean
from tests.stage_contract import StageContract


@given(st.integers(1, 40), st.sampled_from([0.0, 1e30, np.nan]))
def test_each_mean_is_of_its_own_window_alone(length, outlier):
    samples = np.random.default_rng(length).normal(size=(150, 1))
    samples[50] = outlier
    means = MovingMean(Signal(1.0, ("a",)), length).process(samples)
    assert np.isnan(means[: length - 1]).all()
    expected = sliding_window_view(samples, length, axis=0).mean(axis=-1)
    np.testing.assert_allclose(means[length - 1 :], expected, atol=1e-12)


class TestMovingMean(StageContract):
    def make(self, signal):
        return MovingMean(signal, 0.5)
