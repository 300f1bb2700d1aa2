import numpy as np
import pytest

from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.features.phase_forecast import PhaseForecast
from tests.rhythms import mean_vector, rhythm, true_phase_deg
from tests.stage_contract import StageContract, feed

NAMES = ("phase", "rate", "percentile", "certainty")


def forecaster(sfreq=200.0, band_hz=(8.0, 12.0), ahead_s=0.03):
    return PhaseForecast(Signal(sfreq, ("O1",)), NAMES, band_hz=band_hz, ahead_s=ahead_s)


class TestPhaseForecast(StageContract):
    duration_s = 10.0
    tolerance = 1e-6

    def make(self, signal):
        return PhaseForecast(signal, NAMES, band_hz=(8.0, 12.0), ahead_s=0.03)

    def test_nothing_spans_a_gap(self):
        """It keeps its fit through a gap, so only its filter's reach is unknown afterwards."""
        stage = self.make(self.signal)
        feed(stage, self.samples(seed=1), [50])
        stage.reset()
        is_known = np.isfinite(feed(stage, self.samples(), [50])[:, 0])
        assert not is_known[:88].any()
        assert is_known[88:].all()


@pytest.mark.parametrize(
    ("sfreq", "band_hz", "hz", "ahead_s"),
    [
        (160.0, (8.0, 12.0), 8.7, 0.03),
        (2048.0, (8.0, 12.0), 11.2, 0.1),
        (250.0, (0.5, 2.0), 1.1, 0.2),
        (128.0, (18.0, 26.0), 21.0, 0.0),
    ],
)
def test_the_forecast_has_no_bias_at_any_rate_or_band(sfreq, band_hz, hz, ahead_s):
    microvolts = rhythm(30, sfreq, hz)[:, :1]
    times_s = np.arange(len(microvolts)) / sfreq
    offset_and_hum = 5000 + 100 * np.sin(2 * np.pi * 50 * times_s)[:, None]
    rows = forecaster(sfreq, band_hz, ahead_s).process(1e-6 * (microvolts + offset_and_hum))

    later = times_s > 15
    locking, bias_deg = mean_vector(rows[later, 0] - true_phase_deg(times_s[later] + ahead_s, hz))
    assert locking > 0.85
    assert abs(bias_deg) < 8
    assert rows[later, 1].mean() == pytest.approx(hz, abs=0.2)


def test_an_artifact_gives_no_forecast_and_teaches_nothing():
    volts = 1e-6 * rhythm(12)[:, :1]
    after = []
    for artifact in (np.zeros((100, 1)), 1e-3 * np.cos(np.arange(100) * np.pi / 9)[:, None]):
        stage = forecaster()
        stage.process(volts[:1500])
        stage.observe(Conditions(clean=False))
        assert np.isnan(stage.process(volts[1500:1600] + artifact)).all()
        stage.process(volts[1600:1700])
        stage.observe(Conditions())
        after.append(stage.process(volts[1700:]))
    assert np.isnan(after[0][:70]).all()
    locking, _ = mean_vector(after[0][70:, 0] - after[1][70:, 0])
    assert locking > 0.999
