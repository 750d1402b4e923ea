"""The pieces of forecasts and fills, against dense algebra and simulation."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize

from tvar_jax._forecasts import autoregression, choose_folds, shares
from tvar_jax._forecasts.bridge import bridged

STEPS = np.random.default_rng(0).standard_normal((3, 60))


def _lagged(lags, start, stop):
    return np.array([row[t - np.arange(lags + 1)] for row in STEPS for t in range(start, stop)])


def test_moments_are_those_of_the_lagged_steps():
    Z = _lagged(7, 12, 50)
    assert_allclose(autoregression.moments(STEPS, 7, 12, 50), Z.T @ Z, atol=1e-10)


def test_with_no_ridge_the_weights_are_those_of_least_squares():
    Z = _lagged(7, 7, 60)
    short, long = autoregression.regress(Z.T @ Z, [(3, 0.0), (7, 0.0)])
    assert_allclose(short, np.pad(np.linalg.lstsq(Z[:, 1:4], Z[:, 0])[0], (0, 4)))
    assert_allclose(long, np.linalg.lstsq(Z[:, 1:], Z[:, 0])[0])


def test_reach_equals_running_the_autoregression():
    weights, steps = np.array([0.5, -0.3, 0.2]), [1.0, -2.0, 0.7]
    found = [each @ steps[::-1] for each in islice(autoregression.reach(weights), 6)]
    for _ in range(6):
        steps.append(weights @ steps[:-4:-1])
    assert_allclose(found, np.cumsum(steps[3:]))


@pytest.mark.parametrize("radius", [0.9, 1.01, 3.0])
def test_only_growing_weights_are_damped_and_only_to_the_unit_circle(radius):
    weights = autoregression.tamed(np.array([[2 * radius * np.cos(0.4), -(radius**2)]]))[0]
    assert np.abs(np.roots([1, *-weights])) == pytest.approx([min(radius, 1)] * 2, abs=0.01)


def test_shares_solve_the_constrained_problem(monkeypatch):
    monkeypatch.setattr(shares, "_HEDGE", 1e-10)
    gram = np.cov(STEPS + [[0], [2], [9]] * STEPS[0])
    limits = {"bounds": [(0, 1)] * 3, "constraints": {"type": "eq", "fun": lambda x: x.sum() - 1}}
    best = minimize(lambda x: x @ gram @ x, np.ones(3) / 3, tol=1e-14, **limits).x
    assert_allclose(shares.best_shares(gram), best, atol=1e-5)


def test_a_bridge_is_the_conditional_mean_of_an_autoregression():
    row, covariance = STEPS[0, :12], toeplitz(0.8 ** np.arange(12))
    seen = ~np.isin(np.arange(12), [0, 1, 4, 6, 7, 8, 11])
    expected = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], row[seen])
    assert_allclose(bridged(np.where(seen, row, np.nan)[None], np.array([0.8]))[0], expected)


def test_the_fold_is_the_period_that_repeats_and_not_the_shortest_on_offer():
    day = np.exp(np.cos(2 * np.pi * np.arange(600) / 48 + STEPS[:, :1]))
    day[:, ::7] = np.nan
    assert choose_folds(day, [3.1, 24.02, 16.0]).tolist() == [48]
