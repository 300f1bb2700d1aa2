"""Models that earlier releases wrote give what release 0.2.0 gave for them."""

from pathlib import Path

import mne
import numpy as np
import pytest

import rtsource
from tests.methods.amica.truth import CHANNELS, known_recording

FORMATS = Path(__file__).parent / "formats"
FEATURES = ["amica_1", "amica_2", "leading_state", "no_model_fits"]


@pytest.mark.parametrize("name", ["model-1", "model-2"])
@pytest.mark.parametrize("config_version", [2, 3])
def test_the_outputs_are_those_of_the_last_release(name, config_version):
    volts = known_recording(seed=1)[0].volts()[:2000]
    raw = mne.io.RawArray(volts.T, mne.create_info(CHANNELS, 100.0, "eeg"), verbose="error")
    config = {"format_version": config_version, "skip": ["sources"]}
    outputs = rtsource.replay(raw, config, amica=FORMATS / f"{name}.npz")
    with np.load(FORMATS / "outputs-of-0.2.0.npz") as stored:
        np.testing.assert_allclose(outputs.get_data(FEATURES)[:, ::10].T, stored[name], atol=1e-5)
    assert ("amica_1_log_odds" in outputs.ch_names) == (config_version == 3)
