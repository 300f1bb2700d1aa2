"""What chance would give: shifted targets, p-values and the false discovery rate."""

import numpy as np
from scipy.special import stdtr

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.folds import MARGIN_S, Indices, Rows
from rtsource.methods.efp.maths.validation import LEAST_SHIFTS

ALPHA = 0.05
"""With fewer, p could never be under 0.05."""


def shifted_rows(rows: Rows, n_shifts: int, rng: np.random.Generator) -> Indices:
    """Return orders of the rows, ``(n_rows, 1 + n_shifts)``: their own, and then rotations.

    A rotation keeps a series' slow structure and breaks its link with the EEG. Each person is
    rotated alone, by more than a finger-print's delays could make up for, and never twice by the
    same amount. So a short recording may give fewer than ``n_shifts``.
    """
    people = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows.person)) + 1)
    step_s = np.median(np.diff(rows.time_s))
    least = int(MARGIN_S / step_s) + 1
    choices = [np.arange(least, len(own) - least + 1) for own in people]
    n_shifts = min(n_shifts, *map(len, choices))
    if n_shifts < LEAST_SHIFTS:
        raise DataError(
            f"One person has only {min(map(len, people)) * step_s:g} s of usable volumes, and a "
            f"p-value needs {(2 * least + LEAST_SHIFTS) * step_s:g} s of each. Add runs, or leave "
            "that person out."
        )
    orders = []
    for own, amounts in zip(people, choices, strict=True):
        shifts = np.append(0, rng.choice(amounts, n_shifts, replace=False))
        rotated = (np.arange(len(own))[:, None] + shifts) % len(own)
        orders.append(own[rotated])
    return np.concatenate(orders)


def rank_p(observed: Floats, null: Floats) -> Floats:
    """Return ``(1 + k) / (1 + n)``, where ``k`` of the ``n`` null values are at least as high."""
    n_as_high = null.size - np.searchsorted(np.sort(null, axis=None), observed)
    return (1 + n_as_high) / (1 + null.size)


def spread_p(observed: Floats, null: Floats) -> Floats:
    """Return two-sided p-values, from the spread about zero of ``null``'s last axis.

    Ranks among a few hundred shifts are too coarse for thousands of tests. Neighbouring shifts are
    alike, so each counts as half a degree of freedom.
    """
    spread = np.sqrt(np.square(null).mean(axis=-1))
    return 2 * stdtr(null.shape[-1] / 2, -np.abs(observed) / np.maximum(spread, 1e-30))


def discoveries(p: Floats) -> np.ndarray:
    """Return which tests pass at a false discovery rate of 5% (Benjamini and Hochberg, 1995)."""
    from scipy.stats import false_discovery_control

    return false_discovery_control(p, axis=None).reshape(p.shape) <= ALPHA
