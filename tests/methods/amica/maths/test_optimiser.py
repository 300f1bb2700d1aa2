from dataclasses import replace

import numpy as np
import pytest

from rtsource.methods.amica.maths.optimiser import Fit, climb, race
from rtsource.methods.amica.maths.schedule import Schedule
from rtsource.methods.amica.maths.start import first_mixture
from rtsource.methods.amica.maths.statistics import gather_piece, measuring
from tests.methods.amica.synthetic import draw, random_model
from tests.methods.amica.truth import amari_distance, textbook_log_densities


def known(n_models, n_terms=1, run=500, n_samples=12_000):
    truth = random_model(8, n_models, n_terms).mixture
    states = np.arange(n_samples) // run % n_models
    return truth, states, draw(truth, states, np.random.default_rng(1)).astype(np.float32)


def start_for(samples, n_models, n_terms=1):
    return first_mixture(samples, n_models, n_terms, 100, np.random.default_rng(0))


def finish(samples, start, **schedule):
    with measuring(samples, 1) as measure:
        *_, fit = climb(Fit(start), measure, Schedule(**schedule))
    return fit


@pytest.mark.parametrize(
    ("n_models", "n_terms", "run"), [(1, 1, 500), (3, 1, 500), (2, 3, 500), (2, 1, 1)]
)
def test_a_known_mixture_is_recovered_whether_or_not_its_states_last(n_models, n_terms, run):
    truth, states, samples = known(n_models, n_terms, run)
    fit = finish(samples, start_for(samples, n_models, n_terms))
    mixings = np.linalg.inv(truth.unmixing)
    distances = np.array([[amari_distance(w @ a) for a in mixings] for w in fit.mixture.unmixing])
    match = distances.argmin(axis=1)
    found = match[textbook_log_densities(fit.mixture, samples).argmax(axis=1)]
    best_possible = (textbook_log_densities(truth, samples).argmax(axis=1) == states).mean()
    assert fit.converged
    assert sorted(match) == list(range(n_models))
    assert distances.min(axis=1).max() < 0.04
    assert (found == states).mean() > best_possible - 0.01


def test_the_start_has_a_model_for_each_of_many_lasting_states():
    truth = random_model(32, 20).mixture
    samples = draw(truth, np.arange(60_000) // 1000 % 20, np.random.default_rng(0))
    start = first_mixture(samples.astype(np.float32), 20, 1, 250, np.random.default_rng(0))
    assert start.priors == pytest.approx(np.full(20, 0.05), abs=0.005)


def test_the_shapes_of_the_densities_are_recovered():
    truth = replace(random_model(2, 1).mixture, shapes=np.array([[[1.1], [1.6]]]))
    samples = draw(truth, np.zeros(40_000, int), np.random.default_rng(0)).astype(np.float32)
    shapes = finish(samples, start_for(samples, 1)).mixture.shapes
    assert np.sort(shapes.ravel()) == pytest.approx([1.1, 1.6], abs=0.05)


def test_the_likelihood_never_falls_and_is_that_of_the_mixture():
    samples = known(2, 2)[2]
    fit = finish(samples, start_for(samples, 2, 2), max_iter=60)
    total = np.logaddexp.reduce(textbook_log_densities(fit.mixture, samples), axis=1)
    assert np.diff(fit.history).min() >= 0
    assert fit.history[-1] == pytest.approx(total.mean() / 8, abs=1e-5)


def test_a_fit_spread_over_shards_equals_the_local_one():
    samples = known(2)[2]
    start = start_for(samples, 2)

    def on_two_workers(mixture, floor):
        return gather_piece(mixture, samples[:5000], floor) + gather_piece(
            mixture, samples[5000:], floor
        )

    *_, fit = climb(Fit(start), on_two_workers, Schedule(max_iter=15))
    local = finish(samples, start, max_iter=15)
    np.testing.assert_allclose(fit.mixture.unmixing, local.mixture.unmixing, atol=1e-3)


def test_rejection_keeps_spikes_from_spoiling_the_sources():
    truth, _, samples = known(1)
    samples[::100] += np.random.default_rng(2).normal(scale=40, size=(120, 8))
    fits = [finish(samples, start_for(samples, 1), reject_rounds=rounds) for rounds in (0, 3)]
    spoilt, sound = (
        amari_distance(fit.mixture.unmixing[0] @ np.linalg.inv(truth.unmixing[0])) for fit in fits
    )
    assert sound < 0.03 < spoilt
    assert fits[0].rejected == 0
    assert 0.01 <= fits[1].rejected < 0.04


def starving(samples, n_models, n_starved):
    start = start_for(samples, n_models)
    start.centres[:n_starved] = 1000
    return start


def test_a_starved_model_is_seeded_again_and_finds_a_state():
    samples = known(2)[2]
    fit = finish(samples, starving(samples, 2, 1))
    assert "seeded again" in fit.warnings[0]
    assert fit.mixture.priors == pytest.approx([0.5, 0.5], abs=0.05)


def test_models_that_go_on_starving_are_dropped():
    samples = known(2)[2]
    fit = finish(samples, starving(samples, 5, 4), max_iter=20)
    assert fit.mixture.n_models == 3
    assert sum("dropped" in warning for warning in fit.warnings) == 2


def test_the_best_start_wins_a_race():
    truth, _, samples = known(2)
    with measuring(samples, 1) as measure:
        poor = truth.select(np.array([0, 0]))
        fit = race([poor, truth, poor], measure, Schedule(max_iter=3))
    assert fit.history == finish(samples, truth, max_iter=3).history
