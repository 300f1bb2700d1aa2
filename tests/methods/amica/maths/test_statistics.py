from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from rtsource.methods.amica.maths import kernels
from rtsource.methods.amica.maths.statistics import (
    gather_piece,
    log_densities,
    measuring,
    split_pieces,
)
from tests.methods.amica.synthetic import draw, random_model
from tests.methods.amica.truth import textbook_log_densities


def case(n=5, n_models=3, n_terms=2, n_samples=3000, seed=0):
    rng = np.random.default_rng(seed)
    mixture = random_model(n, n_models, n_terms, seed).mixture
    shapes = rng.uniform(1, 2, mixture.shapes.shape)
    mixture = replace(mixture, centres=rng.normal(scale=0.2, size=(n_models, n)), shapes=shapes)
    return mixture, draw(mixture, rng.integers(n_models, size=n_samples), rng).astype(np.float32)


@given(st.integers(1, 70), st.integers(1, 3), st.integers(1, 4), st.integers(1, 2500))
def test_the_kernel_gives_the_textbook_density_at_any_size(n, n_models, n_terms, n_samples):
    mixture, samples = case(n, n_models, n_terms, n_samples)
    densities = np.concatenate(list(log_densities(mixture, samples)))
    expected = textbook_log_densities(mixture, samples)
    np.testing.assert_allclose(densities, expected, rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize(("n", "n_terms"), [(5, 1), (5, 3), (37, 2)])
def test_the_sums_are_those_of_their_definitions(n, n_terms):
    mixture, samples = case(n, 3, n_terms)
    v = softmax(textbook_log_densities(mixture, samples), axis=1)
    b = np.einsum("hik,tk->thi", mixture.unmixing, samples)
    y = mixture.sharpness * ((b - mixture.source_centres())[..., None] - mixture.locations)
    a = np.abs(y) ** mixture.shapes
    u = v[:, :, None, None] * softmax(mixture.term_constants() - a, axis=3)
    g = (u * a / y * mixture.shapes * mixture.sharpness).sum(axis=3)

    sums = gather_piece(mixture, samples)

    for index, values in {
        kernels.SHARE: u,
        kernels.SLOPE: u * a / y,
        kernels.SLOPE_SQUARED: u * (a / y) ** 2,
        kernels.POWER: u * a,
        kernels.POWER_LOG: u * a * np.log(np.abs(y)),
    }.items():
        np.testing.assert_allclose(sums.terms[..., index], values.sum(axis=0), rtol=1e-3, atol=0.1)
    moments = [np.einsum("th,thi->hi", v, b**power)[..., None] for power in (1, 2)]
    expected = np.concatenate([np.einsum("thi,tk->hik", g, samples), *moments], axis=2)
    np.testing.assert_allclose(sums.sources, expected, rtol=1e-3, atol=0.1)
    np.testing.assert_allclose(sums.counts, v.sum(axis=0), rtol=1e-4)


@given(st.integers(0, 3000))
def test_the_sums_of_shards_add_up_to_the_whole(cut):
    mixture, samples = case()
    parts = gather_piece(mixture, samples[:cut], -12) + gather_piece(mixture, samples[cut:], -12)
    for name, whole in vars(gather_piece(mixture, samples, -12)).items():
        np.testing.assert_allclose(getattr(parts, name), whole, rtol=1e-5, atol=1e-3)


def test_samples_below_the_floor_count_for_nothing():
    mixture, samples = case()
    kept = logsumexp(textbook_log_densities(mixture, samples), axis=1) >= -10
    sums = gather_piece(mixture, samples, floor=-10)
    assert sums.n_rejected == np.count_nonzero(~kept) > 0
    np.testing.assert_allclose(sums.terms, gather_piece(mixture, samples[kept]).terms, atol=1e-2)


def test_neither_threads_nor_summing_the_pieces_by_hand_change_a_bit():
    mixture, samples = case()
    with measuring(samples, 1) as one, measuring(samples, 3) as three:
        np.testing.assert_equal(vars(one(mixture, -np.inf)), vars(three(mixture, -np.inf)))
        by_hand = reduce(add, (gather_piece(mixture, piece) for piece in split_pieces(samples)))
        np.testing.assert_equal(vars(one(mixture, -np.inf)), vars(by_hand))


def test_a_sample_exactly_on_a_location_gives_finite_sums():
    mixture = random_model(4, 2).mixture
    sums = gather_piece(
        replace(mixture, locations=0 * mixture.locations), np.zeros((10, 4), np.float32)
    )
    assert all(np.isfinite(value).all() for value in vars(sums).values())


def test_read_only_samples_need_no_second_compilation():
    mixture, samples = case()
    samples.flags.writeable = False
    gather_piece(mixture, samples)
    gather_piece(mixture, np.asfortranarray(samples, float))
    assert len(kernels.score_columns.signatures) == len(kernels.sum_columns.signatures) == 1


@pytest.mark.parametrize("spoilt", ["samples", "locations", "shapes"])
def test_a_nan_reaches_the_likelihood(spoilt):
    mixture, samples = case()
    (samples if spoilt == "samples" else getattr(mixture, spoilt)).flat[7] = np.nan
    with np.errstate(invalid="ignore"):
        assert np.isnan(gather_piece(mixture, samples).likelihood)


def test_with_owners_each_model_sums_its_own_samples_as_if_it_were_alone():
    rng = np.random.default_rng(0)
    mixture = random_model(6, 3, 2).mixture
    samples = rng.laplace(size=(900, 6)).astype(np.float32)
    owners = rng.integers(-1, 3, size=900).astype(np.int8)  # -1 is nobody's
    together = gather_piece(mixture, samples, owners=owners)
    alone = [gather_piece(mixture.select(np.array([h])), samples[owners == h]) for h in range(3)]
    np.testing.assert_allclose(together.terms, np.concatenate([each.terms for each in alone]))
    np.testing.assert_allclose(together.sources, np.concatenate([each.sources for each in alone]))
    of_priors = together.counts @ np.log(mixture.priors)
    assert together.likelihood == pytest.approx(sum(each.likelihood for each in alone) + of_priors)
