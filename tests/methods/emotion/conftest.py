import pytest

from rtsource.io.model_file import read_model
from tests.commands import result
from tests.methods.emotion.people import eyes, simulate_person, write_dat, write_states


@pytest.fixture(scope="session")
def person():
    return simulate_person(0, n_trials=20, duration_s=3, effect=3.0)


@pytest.fixture(scope="session")
def deap_training(person, tmp_path_factory):
    """What the command prints for two simulated people, and the model."""
    folder = tmp_path_factory.mktemp("deap")
    write_dat(folder / "s01.dat", person)
    write_dat(folder / "s02.dat", simulate_person(1, n_trials=12, duration_s=3, effect=3.0))
    out = folder / "model.npz"
    printed = result("train", "emotion", folder, "--simulated", "--permutations", 99, "--out", out)
    return printed, read_model(out)


@pytest.fixture(scope="session")
def eyes_training(data, tmp_path_factory):
    """The same for the first 40 s of one real person's eyes open and closed."""
    folder = tmp_path_factory.mktemp("eyes")
    table, out = write_states(folder / "trials.tsv", eyes(data, ["S015"])), folder / "model.npz"
    return result("train", "emotion", table, "--stop", 40, "--out", out), read_model(out)
