import numpy as np
import pytest
from scipy.signal import hilbert

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import PersonalValueSet, events_of
from tests.pipeline.runs import outputs
from tests.signals import recording

BAND = {"band_hz": [8, 12], "channels": ["Oz"], "delay_s": 0}
CONFIG = {
    "skip": ["sources"],
    "personal": {"own": {"fit": "cfir", "block": "fit", "channels": ["Oz"], "band_hz": [8, 12]}},
    "bands": {
        "channels": ["Oz"],
        "extra": {"fitted": BAND | {"filter": "own"}, "fixed": BAND | {"filter": "cfir"}},
    },
    "feedback": {"feature": "fitted"},
    "blocks": [
        {"kind": "calibration", "name": "fit", "duration_s": 30},
        {"kind": "feedback", "duration_s": 60},
    ],
}


def noise_in(band_hz, n_samples, sfreq, rng):
    hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    within = (hz >= band_hz[0]) & (hz <= band_hz[1])
    noise = np.fft.irfft(within * np.fft.rfft(rng.normal(size=n_samples)), n_samples)
    return noise / noise.std()


def test_a_personal_cfir_keeps_out_a_strong_neighbour_that_the_fixed_one_lets_in():
    sfreq = recording(np.zeros((10, 1)), ("Oz",)).sfreq
    n_samples = round(80 * sfreq)
    rng = np.random.default_rng(0)
    alpha = 10 * noise_in((9, 11), n_samples, sfreq, rng)
    neighbour = 15 * noise_in((13, 14), n_samples, sfreq, rng)
    eeg = alpha + neighbour + 3 * rng.normal(size=n_samples)
    table, events = outputs(recording(eeg[:, None], ("Oz",)), **CONFIG)

    assert np.isnan(table["fitted"][table["time_s"] < 29]).all()
    assert [event.name for event in events_of(PersonalValueSet, events)] == ["own"]
    is_late = (table["time_s"] > 35) & np.isfinite(table["fitted"]) & np.isfinite(table["fixed"])
    envelope = np.interp(table["time_s"], np.arange(n_samples) / sfreq, abs(hilbert(alpha)))
    fitted, fixed = (np.sqrt(table[name][is_late]) for name in ("fitted", "fixed"))
    r_of_fitted = np.corrcoef(fitted, envelope[is_late])[0, 1]
    assert r_of_fitted > np.corrcoef(fixed, envelope[is_late])[0, 1] + 0.1
    assert np.mean(fitted**2) == pytest.approx(100, rel=0.35)


def test_a_filter_that_is_neither_built_in_nor_personal_is_refused_with_the_nearest():
    bands = {"extra": {"mine": {"band_hz": [8, 12], "filter": "cfri"}}}
    with pytest.raises(ConfigError, match="Did you mean 'cfir'"):
        outputs(recording(np.zeros((10, 1)), ("Oz",)), **load_config({"bands": bands}).model_dump())
