import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog, lsq_linear, minimize
from sklearn.linear_model import Lasso, MultiTaskLasso

from rtsource.methods.sources.maths.penalties import FusedLasso, GroupLasso
from rtsource.methods.sources.maths.sparse_solver import solve_sparse

# Halves make ties, where a taut string is most easily mishandled.
series = arrays(float, st.integers(2, 24), elements=st.integers(-12, 12).map(lambda n: n / 2))
weights = st.sampled_from([0.1, 0.5, 1.0, 4.0])


def analysis_operator(penalty, n):
    """Return the matrix F for which a row's penalty is the 1-norm of F row."""
    return np.vstack([penalty.sparsity * np.eye(n), penalty.fusion * np.diff(np.eye(n), axis=0)])


def problem(n_sensors=12, n_atoms=40, n_samples=20):
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(n_sensors, n_atoms)) + rng.normal(size=(n_sensors, 1))
    gain /= np.linalg.norm(gain, axis=0)
    data = gain[:, :3] @ rng.normal(size=(3, n_samples)).cumsum(axis=1)
    return gain, data + 0.2 * rng.normal(size=data.shape)


def dense(solution, n_atoms):
    rows = np.zeros((n_atoms, solution.rows.shape[1]))
    rows[solution.atoms] = solution.rows
    return rows


@given(series, weights | st.just(0.0), weights)
def test_the_fused_proximal_step_equals_that_of_a_general_solver(row, sparsity, fusion):
    penalty = FusedLasso(sparsity, fusion)
    operator = analysis_operator(penalty, len(row)).T
    dual = lsq_linear(operator, row, bounds=(-1, 1), method="bvls", tol=1e-14, max_iter=999).x
    np.testing.assert_allclose(penalty.shrink(row[None], 1.0)[0], row - operator @ dual, atol=1e-7)


@given(series, weights | st.just(0.0), weights)
def test_the_fused_dual_norm_equals_that_of_a_linear_programme(row, sparsity, fusion):
    row = row if sparsity else row - row.mean()
    penalty = FusedLasso(sparsity, fusion)
    operator = analysis_operator(penalty, len(row)).T
    # The greatest multiple of the row that is a subgradient at zero.
    bounds = [(-1, 1)] * operator.shape[1] + [(0, 1e9)]
    cost = -np.eye(len(bounds))[-1]
    most = linprog(cost, A_eq=np.c_[operator, -row], b_eq=0 * row, bounds=bounds).x[-1]
    assert penalty.dual_norms(row[None])[0] == pytest.approx(1 / most, abs=1e-6)


@pytest.mark.parametrize(
    ("penalty", "reference"), [(FusedLasso(1.5, 0), Lasso), (GroupLasso(1.5), MultiTaskLasso)]
)
def test_the_lasso_and_the_group_lasso_equal_those_of_scikit_learn(penalty, reference):
    gain, data = problem()
    fitted = reference(1.5 / 2 / len(gain), fit_intercept=False, tol=1e-12, max_iter=10**5)
    solution = solve_sparse(gain, data, penalty, 1e-10)
    np.testing.assert_allclose(dense(solution, 40), fitted.fit(gain, data).coef_.T, atol=1e-4)


@pytest.mark.parametrize("penalty", [FusedLasso(1, 0.3), FusedLasso(0.3, 1), FusedLasso(0, 1)])
def test_the_gap_bounds_the_distance_from_a_quadratic_programmes_optimum(penalty):
    gain, data = problem(4, 6, 6)
    data -= data.mean(axis=1, keepdims=True)
    operator = np.kron(np.eye(6), analysis_operator(penalty, 6))
    design, sizes = np.kron(gain, np.eye(6)), np.eye(len(operator))
    limits = np.block([[operator, sizes], [-operator, sizes]])
    optimum = minimize(
        lambda x: np.sum((design @ x[:36] - data.ravel()) ** 2) + x[36:].sum(),
        np.zeros(limits.shape[1]),
        jac=lambda x: np.r_[2 * design.T @ (design @ x[:36] - data.ravel()), sizes.diagonal()],
        constraints={"type": "ineq", "fun": lambda x: limits @ x, "jac": lambda x: limits},
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    ).fun
    solution = solve_sparse(gain, data, penalty, 1e-3)
    rows = dense(solution, 6).ravel()
    reached = np.sum((design @ rows - data.ravel()) ** 2) + np.abs(operator @ rows).sum()
    assert solution.objective == pytest.approx(reached)
    assert solution.gap <= 1e-3
    assert -1e-7 < reached / optimum - 1 < solution.gap + 1e-7


def test_nothing_is_active_just_above_the_critical_weight_and_one_atom_just_below():
    gain, data = problem()
    critical = 2 * np.abs(gain.T @ data).max()
    assert len(solve_sparse(gain, data, FusedLasso(1.001 * critical, 0), 1e-12).atoms) == 0
    assert len(solve_sparse(gain, data, FusedLasso(0.999 * critical, 0), 1e-12).atoms) == 1
