import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rtsource.head.cortex import template_cortex
from rtsource.head.regions import find_regions, leakage


@pytest.mark.parametrize("name", ["cuneus_lh", "superiorfrontal", "insula_rh", "amygdala_lh"])
def test_leakage_is_the_share_that_comes_from_over_30_mm_away(name):
    cortex = template_cortex()
    members = find_regions(cortex, [name])[name]
    sensitivity = np.random.default_rng(0).random(cortex.n_sources)
    distances_mm = cdist(cortex.positions_mm, cortex.positions_mm[members]).min(axis=1)
    expected = sensitivity[distances_mm > 30].sum() / sensitivity.sum()
    assert leakage(cortex, members, sensitivity) == pytest.approx(expected)
