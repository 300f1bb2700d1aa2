import numpy as np
import pytest

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.signal import Signal
from rtsource.dsp.channels import AverageReference, Pick
from tests.stage_contract import StageContract


class TestPick(StageContract):
    def make(self, signal):
        return Pick(signal, ["O2", "Fp1"])

    def test_channels_come_in_the_order_asked(self):
        samples = self.samples()
        np.testing.assert_array_equal(self.make(self.signal).process(samples), samples[:, [7, 0]])

    def test_a_missing_channel_is_named(self):
        with pytest.raises(DataError, match="no channel Oz"):
            Pick(self.signal, ["O1", "Oz"])


class TestAverageReference(StageContract):
    def make(self, signal):
        return AverageReference(signal)

    def test_the_mean_is_subtracted(self):
        stage = AverageReference(Signal(100.0, ("a", "b", "c")))
        np.testing.assert_allclose(stage.process(np.array([[1.0, 2, 6]])), [[-2, -1, 3]])

    def test_one_channel_is_refused(self):
        with pytest.raises(ConfigError, match="recorded"):
            AverageReference(Signal(100.0, ("Cz",)))
