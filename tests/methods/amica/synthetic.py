"""Made-up mixtures and samples from them: the known truth of tests and benchmarks."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.amica.maths.model import AmicaModel, Mixture, Whitening


def random_model(n_channels: int, n_models: int, n_terms: int = 1, seed: int = 0) -> AmicaModel:
    """Return a model of about 10 µV a channel, whose mixing matrices are alike but distinct."""
    rng = np.random.default_rng(seed)
    shape = n_models, n_channels, n_terms
    departures = rng.normal(size=(n_models, n_channels, n_channels)) / np.sqrt(n_channels)
    mixture = Mixture(
        priors=rng.dirichlet(np.full(n_models, 50.0)),
        centres=np.zeros((n_models, n_channels)),
        unmixing=np.linalg.inv(np.eye(n_channels) + 0.5 * departures),
        weights=rng.dirichlet(np.full(n_terms, 10.0), shape[:2]),
        locations=rng.normal(scale=0.2, size=shape),
        sharpness=rng.uniform(1.0, 1.6, shape),
        shapes=rng.uniform(1.0, 1.4, shape),
    )
    whitening = Whitening(np.zeros(n_channels), np.eye(n_channels) / 10)
    return AmicaModel(whitening, mixture, ("",) * n_models, (-2.2, -0.8))


def draw(mixture: Mixture, states: NDArray[np.intp], rng: np.random.Generator) -> Floats:
    """Return one whitened sample from the model that each entry of ``states`` indexes."""
    samples = np.empty((len(states), mixture.n_components))
    sources = np.arange(mixture.n_components)
    for h in np.unique(states):
        size = np.count_nonzero(states == h), len(sources)
        edges = mixture.weights[h].cumsum(axis=1)[:, :-1]
        term = h, sources, (rng.random((*size, 1)) > edges).sum(axis=2)
        k = 1 / mixture.shapes[term]
        distance = rng.gamma(k) ** k * rng.choice([-1, 1], size) / mixture.sharpness[term]
        drawn = mixture.locations[term] + distance
        samples[states == h] = drawn @ np.linalg.inv(mixture.unmixing[h]).T + mixture.centres[h]
    return samples
