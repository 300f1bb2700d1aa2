import numpy as np
import pytest
from scipy import stats

from rtsource.methods.sources.maths.statistics import one_sample_map, two_sample_map

RNG = np.random.default_rng(0)


def test_the_maps_are_scipys():
    first, second = RNG.normal(0.5, size=(25, 30)), RNG.normal(size=(15, 30))
    for found, expected in [
        (two_sample_map(first, second, RNG), stats.ttest_ind(first, second)),
        (one_sample_map(first, RNG), stats.ttest_1samp(first, 0)),
    ]:
        np.testing.assert_allclose(found.t, expected.statistic)
        np.testing.assert_allclose(found.p_uncorrected, expected.pvalue)
    assert two_sample_map(first, second, RNG).uncorrected_threshold == pytest.approx(
        2.0244, abs=1e-4
    )


@pytest.mark.parametrize("paired", [False, True])
def test_one_null_map_in_twenty_passes_the_corrected_threshold(paired):
    rng, passed = np.random.default_rng(1), []
    for _ in range(300):
        values = rng.normal(size=(12, 20)) + rng.normal(size=(12, 1))
        found = (
            one_sample_map(values, rng) if paired else two_sample_map(values[:6], values[6:], rng)
        )
        passed.append([found.p_corrected.min() < 0.05, found.p_uncorrected.min() < 0.05])
    corrected, uncorrected = np.mean(passed, axis=0)
    assert 0.02 < corrected < 0.08 < 0.3 < uncorrected


def test_a_source_that_never_changes_has_no_effect():
    found = two_sample_map(np.full((4, 1), 0.1), np.full((3, 1), 0.1), RNG)
    assert (found.t[0], found.p_corrected[0]) == (0, 1)


def test_five_people_cannot_pass_however_large_the_effect():
    assert one_sample_map(RNG.normal(100, size=(5, 1)), RNG).p_corrected[0] > 0.05
