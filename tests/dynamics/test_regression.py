"""The regression behind the search, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from tvar_jax import Smooth, Switching
from tvar_jax._dynamics.lags import Steps, states
from tvar_jax._dynamics.pilots import pilot
from tvar_jax._dynamics.regression import Regression, orthonormal

n = 30
random = np.random.default_rng(0)
WALK = random.standard_normal((n + 1, 2)).cumsum(axis=0)
STEPS = Steps(WALK[1:], WALK[:-1], np.ones(n, bool))
G = orthonormal(random.standard_normal((2, 2, 3)))
DESIGN = block_diag(*np.einsum("abc,tb->tac", G, STEPS.U))
D = np.kron(np.diff(np.eye(n), axis=0), np.eye(3))


def test_the_smooth_path_equals_a_dense_solve():
    normal = DESIGN.T @ DESIGN + 0.1 * np.eye(3 * n) + 7 * D.T @ D
    expected = np.linalg.solve(normal, DESIGN.T @ STEPS.Y.ravel())
    np.testing.assert_allclose(Regression(STEPS).path(G, Smooth(7.0, 0.1)).ravel(), expected)


@pytest.mark.parametrize("penalty", [0.01, 1.0, 100.0])
def test_the_switching_path_is_the_minimum_of_its_convex_objective(penalty):
    x = Regression(STEPS).path(G, Switching(penalty, 0.1)).ravel()
    jumps = (D @ x).reshape(-1, 3)
    directions = jumps / np.sqrt(np.sum(jumps**2, axis=1, keepdims=True) + 1e-12)
    gradient = (
        DESIGN.T @ (DESIGN @ x - STEPS.Y.ravel()) + 0.1 * x + penalty * D.T @ directions.ravel()
    )
    assert np.abs(gradient).max() < 1e-6


@pytest.mark.parametrize("kind", [Smooth, Switching])
def test_a_huge_penalty_gives_the_best_constant(kind):
    constant = DESIGN @ np.tile(np.eye(3), (n, 1))
    expected = np.linalg.lstsq(constant, STEPS.Y.ravel())[0]
    found = Regression(STEPS).path(G, kind(1e16, 0.0))
    np.testing.assert_allclose(found, np.tile(expected, (n, 1)), rtol=1e-8)


def test_surprise_is_the_gaussian_marginal_likelihood():
    def dense(penalty, ridge):
        prior = np.linalg.inv(ridge * np.eye(3 * n) + penalty * D.T @ D)
        shape, y = np.eye(2 * n) + DESIGN @ prior @ DESIGN.T, STEPS.Y.ravel()
        variance = y @ np.linalg.solve(shape, y) / len(y)
        return -2 * multivariate_normal(cov=variance * shape).logpdf(y)

    data = Regression(STEPS)
    found = data.surprise(G, Smooth(3.0, 0.1)) - data.surprise(G, Smooth(500.0, 0.01))
    assert found == pytest.approx(dense(3.0, 0.1) - dense(500.0, 0.01))


def test_one_operator_for_each_stretch_equals_a_dense_solve():
    lengths = np.array([4, 15, 11])
    design = DESIGN @ np.kron(np.repeat(np.eye(3), lengths, axis=0), np.eye(3))
    normal = design.T @ design + 0.1 * np.diag(np.repeat(lengths, 3))
    found = Regression(STEPS, np.array([0, 4, 19, n])).path(G, Smooth(0.0, 0.1))
    np.testing.assert_allclose(found.ravel(), np.linalg.solve(normal, design.T @ STEPS.Y.ravel()))


@pytest.mark.parametrize("order", [3, 50])
def test_the_states_are_the_filtered_past_at_short_and_long_orders(order):
    random = np.random.default_rng(0)
    Y, V = random.standard_normal((80, 2)), random.standard_normal((order, 2, 3))
    expected = [
        sum((Y[t - 1 - lag] @ V[lag] for lag in range(min(order, t))), np.zeros(3))
        for t in range(80)
    ]
    np.testing.assert_allclose(states(Y, V), expected, atol=1e-12)


def test_the_pilot_finds_the_penalty_of_a_random_walk():
    random = np.random.default_rng(1)
    U, B = random.standard_normal((2000, 2)), 0.01 * random.standard_normal((2000, 2, 2)).cumsum(0)
    Y = np.einsum("tab,tb->ta", B, U) + 0.3 * random.standard_normal((2000, 2))
    found = pilot(Regression.evenly(Steps(Y, U, np.ones(2000, bool)), 512), None, None).penalty
    assert 1 / 2.5 < found / (0.3 / 0.01) ** 2 < 2.5
