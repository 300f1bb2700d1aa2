"""A map of the models on which those with like dipole densities lie together."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from rtsource.core.signal import Floats
from rtsource.methods.amica.states.density import SIGMA_MM
from rtsource.methods.amica.states.findings import Cluster, Embedding

_FEWEST_MODELS = 5
_PERPLEXITY = 30.0


def embed(clusters: Sequence[Cluster], seed: int) -> Embedding | None:
    """Return a t-SNE of the models that have dipoles, or None if they are too few."""
    found = [
        (state, cluster.period)
        for cluster in clusters
        for state in cluster.states
        if len(state.dipoles_mm)
    ]
    if len(found) < _FEWEST_MODELS:
        return None
    from sklearn.manifold import TSNE

    states, periods = zip(*found, strict=True)
    distances = density_distances([state.dipoles_mm for state in states])
    tsne = TSNE(
        perplexity=min(_PERPLEXITY, (len(states) - 1) / 3),
        metric="precomputed",
        init="random",
        method="exact",
        random_state=seed % 2**32,
    )
    to_others = distances + np.diag(np.full(len(states), np.inf))
    nearest = to_others.argmin(axis=1)
    return Embedding(states, periods, tsne.fit_transform(distances).astype(float), nearest)


def density_distances(models_mm: Sequence[Floats]) -> Floats:
    """Return the Euclidean distances between the models' densities, each scaled to length 1.

    The product of two Gaussians integrates to a Gaussian of their distance, so no grid is needed.
    """
    pooled = np.vstack(models_mm)
    starts = np.cumsum([0, *map(len, models_mm[:-1])])
    overlaps = (np.exp(cdist(own, pooled, "sqeuclidean") / -(4 * SIGMA_MM**2)) for own in models_mm)
    products = np.array([np.add.reduceat(overlap.sum(axis=0), starts) for overlap in overlaps])
    lengths = np.sqrt(np.diag(products))
    return np.sqrt((2 - 2 * products / np.outer(lengths, lengths)).clip(0))
