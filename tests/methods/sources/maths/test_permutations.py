"""The permutation tests of source maps, against exact enumeration and against MNE."""

import itertools

import mne
import numpy as np
import pytest
from scipy import sparse, stats

from rtsource.methods.sources.maths.statistics import (
    TMap,
    find_clusters,
    one_sample_map,
    two_sample_map,
)


def t_map(t, null_maxima):
    t = np.array(t, float)
    return TMap(t=t, difference=t, degrees_of_freedom=9, null_maxima=np.array(null_maxima, float))


def chain(n_sources):
    """Return the adjacency of sources in a row."""
    return sparse.csr_array(np.eye(n_sources, k=1) + np.eye(n_sources, k=-1))


def exact_null(differences):
    """Return the heaviest cluster's mass under every pattern of signs, for sources in a row."""
    threshold = stats.t.ppf(0.975, len(differences) - 1)
    null = []
    for signs in itertools.product([-1, 1], repeat=len(differences)):
        flipped = differences * np.array(signs)[:, None]
        t = flipped.mean(axis=0) / (flipped.std(axis=0, ddof=1) + 1e-12) * np.sqrt(len(signs))
        sides = np.sign(t) * (np.abs(t) > threshold)
        runs = itertools.groupby(zip(sides, t, strict=True), key=lambda pair: pair[0])
        masses = [abs(sum(value for _, value in run)) for side, run in runs if side]
        null.append(max(masses, default=0.0))
    return np.array(null)


def test_a_corrected_p_counts_the_map_itself_and_ties():
    found = t_map([0.5, -2, 3.5, 9], null_maxima=[1, 2, 3, 4])
    assert found.p_corrected.tolist() == [5 / 5, 4 / 5, 2 / 5, 1 / 5]


def test_the_corrected_threshold_is_passed_by_one_null_map_in_twenty():
    assert t_map([0], null_maxima=range(1, 101)).corrected_threshold == 96


def test_only_a_p_under_five_percent_passes():
    assert t_map([0], null_maxima=[1]).n_passing(np.array([0.01, 0.049, 0.05, 0.9])) == 2


def test_a_map_with_no_permutations_claims_nothing():
    found = t_map([9.0], null_maxima=[])
    assert np.isnan([*found.p_corrected, *found.p_uncorrected, found.corrected_threshold]).all()
    assert found.n_passing(found.p_corrected) is None


def test_the_corrected_p_of_two_groups_is_that_of_all_possible_shuffles():
    rng = np.random.default_rng(0)
    values = 0.01 * (rng.normal(size=(9, 3)) + np.outer(np.arange(9) < 4, [0, 1, 2]))
    maxima = []
    for first in itertools.combinations(range(9), 4):
        is_first = np.isin(np.arange(9), first)
        maxima.append(np.abs(stats.ttest_ind(values[is_first], values[~is_first])[0]).max())
    found = two_sample_map(values[:4], values[4:], rng)
    exact = [np.mean(np.array(maxima) >= abs(t) - 1e-9) for t in found.t]
    assert len(found.null_maxima) == 2000
    np.testing.assert_allclose(found.p_corrected, exact, atol=0.03)
    np.testing.assert_allclose(found.difference, values[:4].mean(axis=0) - values[4:].mean(axis=0))


def test_the_difference_of_one_group_is_its_mean():
    values = np.random.default_rng(0).normal(size=(7, 3))
    found = one_sample_map(values, np.random.default_rng(0))
    np.testing.assert_allclose(found.difference, values.mean(axis=0))
    assert found.degrees_of_freedom == 6


@pytest.fixture(scope="module")
def differences():
    """Eight people with a strong effect, a weak one of the other sign beside it, and noise."""
    values = np.random.default_rng(4).normal(size=(8, 30))
    values[:, 2:12] += 3.0
    values[:, 12:15] -= 1.4
    return values


def test_clusters_and_their_masses_are_those_of_mne(differences):
    t, theirs, _, _ = mne.stats.permutation_cluster_1samp_test(
        differences,
        threshold=stats.t.ppf(0.975, 7),
        n_permutations=2,
        adjacency=sparse.coo_array(chain(30)),
        verbose="error",
    )
    expected = sorted((sources for (sources,) in theirs), key=lambda own: -abs(t[own].sum()))
    found = find_clusters(differences, chain(30), np.random.default_rng(0))
    assert [cluster.sources.tolist() for cluster in found] == [own.tolist() for own in expected]
    assert [cluster.mass for cluster in found] == pytest.approx([t[own].sum() for own in expected])
    assert found[1].mass < 0 < found[0].mass


def test_a_cluster_that_passes_is_left_out_of_the_next_ones_null(differences):
    found = find_clusters(differences, chain(30), np.random.default_rng(0))
    remaining = differences.copy()
    expected = 0.0
    for cluster in found:
        null = exact_null(remaining)
        expected = max(expected, np.mean(null >= abs(cluster.mass) - 1e-6))
        assert cluster.p == pytest.approx(expected, abs=2.5 * np.sqrt(expected / 2000) + 0.001)
        assert cluster.p * 2001 == pytest.approx(round(cluster.p * 2001))
        if cluster.p < 0.05:
            remaining[:, cluster.sources] = 0
    assert found[0].p < 0.05 < found[-1].p


def test_a_clusters_p_is_never_zero():
    values = np.random.default_rng(0).normal(5, size=(30, 2))
    (cluster,) = find_clusters(values, chain(2), np.random.default_rng(0))
    assert cluster.p == 1 / 2001
