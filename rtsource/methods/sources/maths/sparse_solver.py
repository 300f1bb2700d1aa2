"""Least squares under a row-sparse penalty, solved to a certified accuracy."""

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
    solve, which nearly parallel columns do not slow as they do a gradient step. It runs on a
    working set: after each round, the atoms that most violate optimality join, and idle ones leave.

    Parameters
    ----------
    dictionary
        ``(n_sensors, n_atoms)``, with columns of about the same length.
    data
        ``(n_sensors, n_samples)``.
    """
    atoms = np.empty(0, np.intp)
    if not data.any():
        return Solution(atoms, data[:0], 0.0, 0.0)
    rows = pulls = np.empty((0, data.shape[1]))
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
        new = _newcomers(violations, atoms, max(_FEWEST_NEWCOMERS, stay.sum() // 2))
        step = _choose_step(rows, pulls, curvature)
        state = np.vstack(
            [
                rows[stay] + step * pulls[stay],
                step * correlations[new] / violations[new, np.newaxis],
            ],
            dtype=precision,
        )
        atoms = np.concatenate([atoms[stay], new])
        rows, pulls, residual = _split(dictionary[:, atoms], data, penalty, state, step)
    gap = objective / bound - 1
    if round_ == _MOST_ROUNDS:
        logger.warning("A sparse estimate stopped early, within %.2g%% of its optimum.", 100 * gap)
    used = rows.any(axis=1)
    return Solution(atoms[used], rows[used], objective, gap)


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


def _choose_step(rows: Floats, pulls: Floats, curvature: float) -> float:
    """The weaker the penalty is beside the solution, the longer the step that converges fastest."""
    balance = curvature * np.linalg.norm(rows) / np.linalg.norm(pulls) if pulls.any() else 0.0
    return float(np.clip(_STEP_FACTOR * np.sqrt(balance), *_STEP_RANGE)) / curvature


def _newcomers(violations: Floats, atoms: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    outside = np.setdiff1d(np.flatnonzero(violations > 1), atoms)
    return outside[np.argsort(-violations[outside])[:most]]


def _split(
    dictionary: Floats, data: Floats, penalty: Penalty, state: np.ndarray, step: float
) -> tuple[Floats, Floats, Floats]:
    """Run one round. Return the sparse iterate, its subgradient, and the ridge solve's residual.

    That residual is far nearer to dual feasibility than the sparse iterate's own. The steps have
    the precision of ``state``.
    """
    n_sensors, n_atoms = dictionary.shape
    if n_atoms < n_sensors:
        gram = dictionary.T @ dictionary + np.eye(n_atoms) / (2 * step)
        inverse = np.linalg.solve(gram, dictionary.T)
    else:
        gram = dictionary @ dictionary.T + np.eye(n_sensors) / (2 * step)
        inverse = np.linalg.solve(gram, dictionary).T
    # For a small working set, one square matrix is less work than the two that make it.
    factors = [inverse @ dictionary] if n_atoms < 2 * n_sensors else [dictionary, inverse]
    aim, *factors = (matrix.astype(state.dtype) for matrix in (inverse @ data, *factors))
    for _ in range(_STEPS_A_ROUND):
        rows = penalty.shrink(state, step)
        away = rows - state
        explained = rows + away
        for factor in factors:
            explained = factor @ explained
        away += aim
        away -= explained
        state += _RELAXATION * away
    residual = data - dictionary @ (rows + away)
    rows = penalty.shrink(state, step).astype(float)
    return rows, (state - rows) / step, residual
