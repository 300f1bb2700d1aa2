import pytest

from tests.methods.efp.planted import make_scan, train


@pytest.fixture(scope="session")
def scan():
    return make_scan(duration_s=400)


@pytest.fixture(scope="session")
def model(scan):
    return train([scan])
