"""Band power above the aperiodic background, and the weights of a band."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.config.load import load_config
from rtsource.core.mistakes import SettingsError
from rtsource.features.segments import band_weights
from tests.conftest import ROOT
from tests.methods.norms.people import SFREQ, as_recording, microvolts
from tests.pipeline.runs import make_runner, outputs

CAP = ("P3", "Pz", "P4")
EXAMPLE = ROOT / "examples" / "protocols" / "above-background.toml"


def median_db(samples_uv):
    features = load_config(EXAMPLE).model_dump()["features"]
    table, _ = outputs(as_recording(samples_uv, CAP), features=features)
    return np.nanmedian(table["alpha_rhythm"])


def background(exponent):
    return microvolts(0, channels=CAP, exponent=exponent, alpha_hz=None, spread=0)


@pytest.mark.parametrize("exponent", [0.5, 1.5])
def test_it_is_zero_without_a_rhythm_whatever_the_slope(exponent):
    assert median_db(background(exponent)) == pytest.approx(0, abs=0.5)


def test_a_rhythm_counts_by_its_ratio_to_the_background_and_a_gain_counts_for_nothing():
    samples = background(1.0)
    times_s = np.arange(len(samples))[:, np.newaxis] / SFREQ
    samples += 10 * np.sin(2 * np.pi * 10 * times_s + np.arange(3))
    background_uv2 = 30 * np.log(12 / 8)
    assert median_db(samples) == pytest.approx(10 * np.log10(1 + 50 / background_uv2), abs=0.5)
    assert median_db(samples / 2) == pytest.approx(median_db(samples), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"band_hz": [25, 35]}, "must cover the band"),
        ({"band_hz": [4, 7], "background_hz": [3, 15]}, "too little"),
        ({"band_hz": [4, 7], "background_hz": [2, 70]}, "half the sampling rate"),
    ],
)
def test_a_background_that_cannot_be_fitted_is_refused(keys, cause):
    table = {"measure": "above_background", "channels": ["Pz"], **keys}
    with pytest.raises(SettingsError, match=cause):
        make_runner(as_recording(background(1.0), CAP), features={"x": table})


@given(st.floats(2, 19), st.floats(0.1, 10))
def test_a_bands_weights_integrate_a_straight_density_exactly(low_hz, width_hz):
    hz = np.arange(2.0, 31.0)
    high_hz = low_hz + width_hz
    expected = (high_hz**2 - low_hz**2) / 2
    assert band_weights(hz, (low_hz, high_hz)) @ hz == pytest.approx(expected)
