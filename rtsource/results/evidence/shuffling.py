"""An exact test for trials whose order was drawn at random."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.results.evidence.estimate import ALPHA, Estimate

_MOST_ORDERS = 10_000


def compare_shuffled(first: Floats, second: Floats) -> Estimate | None:
    """Estimate the mean of ``first`` less that of ``second``, by shuffling the trials' labels.

    The labels were given out at random, so without an effect every other order of them was as
    likely, however the EEG drifted. The interval holds each effect that the same test would not
    reject. Returns None if the trials are too few for any order to be significant.
    """
    values = np.concatenate([first, second])
    if math.comb(len(values), len(first)) * ALPHA / 2 <= 1 or np.ptp(values) == 0:
        return None
    is_first = np.arange(len(values)) < len(first)
    orders = _other_orders(is_first)

    # Each other order swaps some trials. It matches the true order's difference once the mean
    # difference of the swapped trials has been taken as the effect.
    moved_out = is_first & ~orders
    moved_in = orders & ~is_first
    matching_effects = np.sort((moved_out @ values - moved_in @ values) / moved_out.sum(axis=1))

    n_orders = len(matching_effects) + 1
    n_as_extreme = 1 + min((matching_effects <= 0).sum(), (matching_effects >= 0).sum())
    n_outside = math.ceil(n_orders * ALPHA / 2) - 2
    return Estimate(
        value=float(first.mean() - second.mean()),
        standard_error=math.sqrt(first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second)),
        interval=(float(matching_effects[n_outside]), float(matching_effects[-1 - n_outside])),
        p=min(1.0, 2 * int(n_as_extreme) / n_orders),
    )


def _other_orders(is_first: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return every other way to give out the labels or, if there are too many, a fixed sample."""
    n_trials = len(is_first)
    n_first = int(is_first.sum())
    if math.comb(n_trials, n_first) <= _MOST_ORDERS:
        places = np.array(list(combinations(range(n_trials), n_first)))
        orders = np.zeros((len(places), n_trials), bool)
        np.put_along_axis(orders, places, True, axis=1)
    else:
        generator = np.random.default_rng(0)
        orders = generator.permuted(np.tile(is_first, (_MOST_ORDERS, 1)), axis=1)
    return orders[(orders != is_first).any(axis=1)]
