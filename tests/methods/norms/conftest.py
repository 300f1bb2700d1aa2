import pytest

import rtsource
from tests.methods.norms.people import N_PEOPLE, as_raw, microvolts


@pytest.fixture(scope="session")
def norms(tmp_path_factory):
    """The path of norms of made-up people with closed eyes."""
    path = tmp_path_factory.mktemp("norms") / "lab.npz"
    people = [as_raw(microvolts(seed)) for seed in range(N_PEOPLE)]
    rtsource.train_norms(people, out=path, eyes="closed", amplifier="Acme 6")
    return path
