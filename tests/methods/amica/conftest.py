import numpy as np
import pytest

from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.store.opening import read_recording
from tests.methods.amica.truth import known_recording


@pytest.fixture(scope="session")
def trained():
    """A model of two made-up states, which alternate every 10 s."""
    return train_amica([known_recording()[0]], AmicaTraining(models=2, terms=1, preset="none"))


@pytest.fixture(scope="session")
def reference(data):
    """EEGLAB's sample, the reference program's fit to it, and that fit's likelihoods."""
    folder = data / "amica" / "three_models"
    likelihoods = np.fromfile(folder / "LLt").reshape(-1, 4)
    return read_recording(data / "amica" / "eeglab_data.set"), folder, likelihoods
