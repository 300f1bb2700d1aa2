"""Stored models of every format version go on giving what they gave."""

from pathlib import Path

import mne
import numpy as np
import pytest

import rtsource
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.verdict import verdict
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


def test_a_model_of_named_states_in_version_3_keeps_its_states_and_its_verdict():
    model = rtsource.load_model(FORMATS / "model-3.npz").file
    recording, _, states = known_recording(seed=1)
    seconds = score_recording(model, recording).probabilities.reshape(-1, 100, 2).mean(axis=1)
    assert seconds.argmax(axis=1).tolist() == states[::100].tolist()
    assert verdict(model.manifest).label == "Better than chance"
