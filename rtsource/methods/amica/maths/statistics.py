"""The pass over the data: from a mixture and a shard of samples to sums that add over shards."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial, reduce
from operator import add
from typing import TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.signal import Floats, Singles
from rtsource.core.threads import available_cores
from rtsource.methods.amica.maths import kernels
from rtsource.methods.amica.maths.likelihood import combine
from rtsource.methods.amica.maths.model import NO_OWNER, Mixture, Owners

_LN_2 = np.log(2)
_LEAST_PROBABILITY = 1e-4
"""A model skips the samples in which it has a smaller share, which is most of them."""
_PIECE = 8192
_LEAST_PIECES = 8
_ALL = slice(None)


@dataclass(frozen=True)
class Statistics:
    """Sums over the retained samples, with each model's weighted by its probability.

    Attributes
    ----------
    n_kept, n_rejected
        The samples at or above the floor, and below it.
    likelihood, likelihood_squared
        The sums of the whitened samples' log density, and of its square.
    counts
        (M,): the sum of each model's probability.
    terms
        (M, n, K, 5): see :mod:`rtsource.methods.amica.maths.kernels`.
    sources
        (M, n, n + 2): see :func:`kernels.sum_columns`. They are not centred.
    """

    n_kept: int
    n_rejected: int
    likelihood: float
    likelihood_squared: float
    counts: Floats
    terms: Floats
    sources: Floats

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


Measure: TypeAlias = Callable[[Mixture, float], Statistics]
"""Takes a mixture and a floor, and returns :func:`gather_piece` summed over all the data."""


def gather_piece(
    mixture: Mixture, piece: Singles, floor: float = -np.inf, owners: Owners | None = None
) -> Statistics:
    """Return the sums over whitened samples, (n_samples, n), less those below ``floor``.

    With ``owners``, each sample counts wholly for its owner, and its likelihood is that model's.
    Otherwise the models share it by their probabilities, as in the published algorithm.

    It is a pure function, and runs on the calling thread. Added in order over
    :func:`split_pieces`, wherever each was computed, it equals :func:`measuring` bit for bit.
    """
    return _Tables(mixture).gather(piece, owners, floor)


def log_densities(mixture: Mixture, samples: Singles) -> Iterator[Floats]:
    """Yield, piece by piece, each model's log of prior times density, (n_samples, M)."""
    tables = _Tables(mixture)
    return (tables.log_densities(_as_singles(piece)).T for piece in split_pieces(samples))


@contextmanager
def measuring(
    samples: Singles, n_threads: int | None = None, owners: Owners | None = None
) -> Iterator[Measure]:
    """Yield a :data:`Measure` on this machine's cores. Their number changes no bit of it."""
    pieces = split_pieces(samples)
    their_owners = split_owners(owners, len(pieces))
    n_threads = n_threads or available_cores()

    def measure(mixture: Mixture, floor: float) -> Statistics:
        gather = partial(_Tables(mixture).gather, floor=floor)
        if n_threads == 1:
            return reduce(add, map(gather, pieces, their_owners))
        return reduce(add, pool.map(gather, pieces, their_owners))

    with threadpool_limits(1), ThreadPoolExecutor(n_threads) as pool:
        yield measure


def split_pieces(samples: Singles) -> list[Singles]:
    """Return equal pieces of a few megabytes, in a number that 2, 4 and 8 threads share evenly."""
    n_pieces = _LEAST_PIECES * max(1, round(len(samples) / (_PIECE * _LEAST_PIECES)))
    return np.array_split(samples, n_pieces)


def split_owners(owners: Owners | None, n_pieces: int) -> Sequence[Owners | None]:
    """Return the owners of each of :func:`split_pieces`."""
    if owners is None:
        return [None] * n_pieces
    return np.array_split(owners, n_pieces)


def _as_singles(samples: np.ndarray) -> Singles:
    """One type of array for the kernel, or it would be compiled again for each."""
    return np.require(samples, np.float32, ["C", "W", "E"])


class _Tables:
    """A mixture as the kernel takes it."""

    def __init__(self, mixture: Mixture) -> None:
        n_models, n, _ = mixture.weights.shape
        self._unmixing = np.zeros((n_models, kernels.padded(n), n), np.float32)
        self._unmixing[:, :n] = mixture.unmixing
        self._terms = kernels.term_table(mixture, mixture.source_centres())
        self._constants = mixture.model_constants()[:, None]
        # The kernel's logarithm hides a NaN, which the optimiser must see.
        if not np.isfinite(self._terms).all():
            self._constants[:] = np.nan

    def log_densities(
        self, samples: Singles, work: kernels.Workspace | None = None, models: slice = _ALL
    ) -> Floats:
        """Shape (M, n_samples)."""
        work = work or kernels.workspace(*self._terms.shape[1:3])
        terms = self._terms[models]
        densities = np.empty((len(terms), len(samples)), np.float32)
        kernels.score_columns(samples, self._unmixing[models], terms, work, densities)
        return densities * _LN_2 + self._constants[models]

    def _by_owner(
        self, samples: Singles, owners: Owners, work: kernels.Workspace
    ) -> tuple[Floats, Floats]:
        """Return each sample's log density under its owner, and the models' shares, 0 or 1."""
        is_own = owners == np.arange(len(self._terms))[:, np.newaxis]
        densities = np.empty(len(samples))
        for h, rows in enumerate(is_own):
            densities[rows] = self.log_densities(samples[rows], work, slice(h, h + 1))[0]
        return densities, is_own.astype(float)

    def gather(self, samples: Singles, owners: Owners | None, floor: float) -> Statistics:
        n_models, n, n_terms, _ = self._terms.shape
        samples = _as_singles(samples)
        work = kernels.workspace(n, n_terms)
        if owners is None:
            total, weights = combine(self.log_densities(samples, work), axis=0)
        else:
            is_owned = owners != NO_OWNER
            samples = samples[is_owned]
            total, weights = self._by_owner(samples, owners[is_owned], work)
        kept = ~(total < floor)  # a NaN is kept, so that the optimiser sees it
        counted = (weights > _LEAST_PROBABILITY) & kept

        counts = np.empty(n_models)
        terms = np.zeros((n_models, n, n_terms, 5))
        sources = np.zeros((n_models, n, n + 2))
        for h in range(n_models):
            picks = np.flatnonzero(counted[h])
            own = weights[h, picks].astype(np.float32)
            kernels.sum_columns(
                samples,
                picks=picks,
                weights=own,
                unmixing=self._unmixing[h],
                terms=self._terms[h],
                work=work,
                term_sums=terms[h],
                source_sums=sources[h],
            )
            counts[h] = own.sum(dtype=float)
        terms[..., kernels.POWER_LOG] *= _LN_2
        total = total[kept]
        return Statistics(
            n_kept=len(total),
            n_rejected=len(samples) - len(total),
            likelihood=float(total.sum()),
            likelihood_squared=float(np.square(total).sum()),
            counts=counts,
            terms=terms,
            sources=sources,
        )
