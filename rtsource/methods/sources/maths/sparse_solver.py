"""Least squares under a row-sparse penalty, solved to a certified accuracy.

An atom is a column of the dictionary, and each has a row of the solution. Few rows are not zero, so
the solver works on a small set of atoms at a time, in rounds:

1. Correlate every atom with the residual. An atom violates optimality if that correlation is more
   than the penalty can hold at zero.
2. The residual also gives a lower bound on the optimum (the dual value). Stop once the objective is
   within the tolerance of that bound.
3. The worst violators join the working set, and atoms that have come to rest at zero leave it.
4. Take 20 steps of Douglas-Rachford splitting on the working set.
"""

import itertools
import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.sources.maths.penalties import Penalty

_STEPS_A_ROUND = 20
_MOST_ROUNDS = 200
_RELAXATION = 1.8
_FEWEST_NEWCOMERS = 24
_KEEP_ABOVE = 0.97
_STEP_FACTOR = 7.0
_STEP_RANGE = (1.5, 12.0)  # for columns of unit length
_LEAST_SINGLE_TOLERANCE = 1e-3
_QUIET_SHARE = 0.2
_NOISE_FACTOR = 25.0
_STRENGTH_RANGE = (0.02, 0.15)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    """The rows of ``H`` that are not zero.

    Attributes
    ----------
    atoms, rows
        Their indexes, and their values.
    objective
        The value that they reach.
    gap
        The duality gap over the dual value. The objective is at most this fraction above the
        optimum.
    """

    atoms: NDArray[np.intp]
    rows: Floats
    objective: float
    gap: float


def solve_sparse(dictionary: Floats, data: Floats, penalty: Penalty, tolerance: float) -> Solution:
    """Minimise ``‖data - dictionary H‖² + penalty(H)`` until the gap is within ``tolerance``.

    Douglas-Rachford splitting alternates the penalty's exact proximal step with an exact ridge
    solve. Neighbouring patches have nearly parallel columns, which would slow a gradient method.

    Parameters
    ----------
    dictionary
        ``(n_sensors, n_atoms)``, with columns of about the same length.
    data
        ``(n_sensors, n_samples)``.
    """
    atoms = np.empty(0, np.intp)
    if not data.any():
        return Solution(atoms=atoms, rows=data[:0], objective=0.0, gap=0.0)
    rows = np.empty((0, data.shape[1]))
    subgradients = np.empty((0, data.shape[1]))
    residual = data
    bound = 0.0
    curvature = float(np.vdot(dictionary, dictionary)) / dictionary.shape[1]
    # The gap is always taken in double precision, so it is a proof whatever the steps' rounding.
    precision = np.float32 if tolerance >= _LEAST_SINGLE_TOLERANCE else np.float64
    for round_ in itertools.count():
        correlations = dictionary.T @ (2 * residual)
        violations = penalty.dual_norms(correlations)
        bound = max(bound, _dual_value(data, residual, violations.max()))
        misfit = data - dictionary[:, atoms] @ rows
        objective = float(np.vdot(misfit, misfit)) + penalty.value(rows)
        if objective <= (1 + tolerance) * bound or round_ == _MOST_ROUNDS:
            break

        stay = rows.any(axis=1) | (violations[atoms] > _KEEP_ABOVE)
        new = _newcomers(violations, atoms, most=max(_FEWEST_NEWCOMERS, stay.sum() // 2))
        atoms = np.concatenate([atoms[stay], new])

        # Old atoms go on where they were, and new ones start on the verge of becoming active.
        step = _choose_step(rows, subgradients, curvature)
        old_state = rows[stay] + step * subgradients[stay]
        new_state = step * correlations[new] / violations[new, np.newaxis]
        state = np.vstack([old_state, new_state], dtype=precision)
        rows, subgradients, residual = _douglas_rachford(
            dictionary[:, atoms], data, penalty, state=state, step=step
        )
    gap = objective / bound - 1
    if round_ == _MOST_ROUNDS:
        logger.warning("A sparse estimate stopped early, within %.2g%% of its optimum.", 100 * gap)
    used = rows.any(axis=1)
    return Solution(atoms=atoms[used], rows=rows[used], objective=objective, gap=gap)


def automatic_strength(correlations: Floats) -> float:
    """Return a weight for the penalty, as a fraction of the weight at which nothing is active.

    Under a Laplace prior, the weight is the noise's variance over the sources' size. In the
    ``correlations`` of each atom (a row) with about a second of data, the noise is read from the
    quietest samples, and the size from the peak. Activity that never pauses looks like noise by
    this measure, hence the upper limit.
    """
    squares = correlations**2
    noise = np.quantile(squares.mean(axis=0), _QUIET_SHARE)
    strength = _NOISE_FACTOR * noise / squares.max() if noise else 0.0
    return float(np.clip(strength, *_STRENGTH_RANGE))


def _dual_value(data: Floats, residual: Floats, violation: float) -> float:
    """Return the lower bound on the optimum that the residual gives, once scaled to be feasible."""
    overlap = float(np.vdot(residual, data))
    energy = float(np.vdot(residual, residual))
    if energy == 0:
        return 0.0
    scale = overlap / energy
    scale /= max(1.0, abs(scale) * violation)
    return 2 * scale * overlap - scale**2 * energy


def _choose_step(rows: Floats, subgradients: Floats, curvature: float) -> float:
    """Return the step length. It is longer where the penalty is weak beside the solution."""
    balance = 0.0
    if subgradients.any():
        balance = float(curvature * np.linalg.norm(rows) / np.linalg.norm(subgradients))
    return float(np.clip(_STEP_FACTOR * np.sqrt(balance), *_STEP_RANGE)) / curvature


def _newcomers(violations: Floats, atoms: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """Return the worst violators that are not in the working set."""
    outside = np.setdiff1d(np.flatnonzero(violations > 1), atoms)
    return outside[np.argsort(-violations[outside])[:most]]


def _douglas_rachford(
    dictionary: Floats, data: Floats, penalty: Penalty, state: np.ndarray, step: float
) -> tuple[Floats, Floats, Floats]:
    """Run one round. Return the sparse iterate, its subgradient, and the ridge solve's residual.

    That residual is far nearer to dual feasibility than the sparse iterate's own. The steps have
    the precision of ``state``.
    """
    n_sensors, n_atoms = dictionary.shape
    inverse = _ridge_inverse(dictionary, step)
    # For a small working set, one square matrix is less work than the two that make it.
    if n_atoms < 2 * n_sensors:
        factors = [inverse @ dictionary]
    else:
        factors = [dictionary, inverse]
    factors = [factor.astype(state.dtype) for factor in factors]
    from_data = (inverse @ data).astype(state.dtype)
    for _ in range(_STEPS_A_ROUND):
        rows = penalty.shrink(state, step)
        change = rows - state
        # The ridge solve starts from the state's reflection in the shrunken rows.
        explained = rows + change
        for factor in factors:
            explained = factor @ explained
        change += from_data
        change -= explained
        state += _RELAXATION * change
    residual = data - dictionary @ (rows + change)
    rows = penalty.shrink(state, step).astype(float)
    return rows, (state - rows) / step, residual


def _ridge_inverse(dictionary: Floats, step: float) -> Floats:
    """Return ``(DᵀD + I / (2 step))⁻¹ Dᵀ``, by the smaller of the two systems that give it."""
    n_sensors, n_atoms = dictionary.shape
    if n_atoms < n_sensors:
        gram = dictionary.T @ dictionary + np.eye(n_atoms) / (2 * step)
        return np.asarray(np.linalg.solve(gram, dictionary.T))
    gram = dictionary @ dictionary.T + np.eye(n_sensors) / (2 * step)
    return np.asarray(np.linalg.solve(gram, dictionary)).T
