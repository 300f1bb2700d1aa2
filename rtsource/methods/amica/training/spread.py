"""One AMICA fit over a Dask scheduler's workers, by summing their statistics."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial, reduce
from operator import add

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.cluster import scheduler_client
from rtsource.core.signal import Singles
from rtsource.methods.amica.maths.model import Mixture, Owners
from rtsource.methods.amica.maths.statistics import (
    Measure,
    Statistics,
    gather_piece,
    split_owners,
    split_pieces,
)
from rtsource.methods.amica.training.train import Spread


def spread_over(address: str) -> Spread:
    """Return what runs the passes on this scheduler's workers.

    The pieces and the order of their sum are those of a local fit, so the model is the same.
    """
    return partial(_measuring, address)


@contextmanager
def _measuring(address: str, samples: Singles, owners: Owners | None) -> Iterator[Measure]:
    with scheduler_client(address) as client:
        # Submitted, not scattered: the scheduler can then restore the pieces of a worker that dies.
        pieces = [client.submit(np.array, np.asarray(p), pure=False) for p in split_pieces(samples)]
        their_owners = [
            client.submit(_same, own, pure=False) for own in split_owners(owners, len(pieces))
        ]

        def measure(mixture: Mixture, floor: float) -> Statistics:
            shared = client.submit(_same, mixture, pure=False)
            mixtures = [shared] * len(pieces)
            sums = client.map(_gather, mixtures, pieces, their_owners, floor=floor, pure=False)
            return reduce(add, client.gather(sums))

        yield measure


def _same(value: object) -> object:
    return value


def _gather(mixture: Mixture, piece: Singles, owners: Owners | None, floor: float) -> Statistics:
    with threadpool_limits(1):
        return gather_piece(mixture, piece, floor, owners)
