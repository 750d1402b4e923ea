"""A state with a rank of its own, a long past and a level, in the pure functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core

pytestmark = pytest.mark.usefixtures("x64")

ORDER, TIMES = 20, np.arange(90)


def _series(seed, noise=0.05):
    """One series (1, 90): a level and two cycles."""
    clean = 3 + np.cos(0.3 * TIMES + seed) + 0.5 * np.cos(1.1 * TIMES)
    return (clean + noise * np.random.default_rng(seed).standard_normal(len(TIMES)))[None]


@jax.jit
def _fit(S, penalty):
    start = core.init(S, 1, ORDER, time_rank=2, state_rank=4, level=True)
    return core.solve(start, S, 3, dynamics=core.Smooth(penalty, 1e-6))


def _probe(S, penalty):
    params, losses = _fit(S, penalty)
    return jnp.sum(jnp.sin(core.forecast(params, S, 5))) + losses[-1]


def test_prediction_and_forecast_equal_the_dense_model():
    random = np.random.default_rng(0)
    W, G, V, X, S = map(random.standard_normal, [(3, 2), (2, 10), (3 * ORDER, 4), (70, 2), (3, 90)])

    def step(x, past):
        return W @ G @ np.kron(x, np.append(V.T @ past[:, : -ORDER - 1 : -1].T.ravel(), 1))

    params = core.Params(W, G, V, X)
    expected = [step(x, S[:, : ORDER + t]) for t, x in enumerate(X)]
    assert_allclose(core.predict(params, S).T, expected, atol=1e-11)
    future = S
    for _ in range(3):
        future = np.column_stack([future, step(X[-1], future)])
    assert_allclose(core.forecast(params, S, 3), future[:, 90:], rtol=1e-10)


def test_a_sweep_of_the_papers_model_at_a_long_order_equals_the_oracle():
    params, S = oracle.problem(N=3, T=60, R=2, d=ORDER)
    assert_allclose(core.update_v(params, S, 3).V, oracle.v_after(params, S, 3), rtol=1e-7)


def test_a_constant_fit_of_one_series_is_its_ridge_autoregression_with_an_intercept():
    S = _series(0)
    params, losses = core.solve(_fit(S, 1e9)[0], S, 200, dynamics=core.Smooth(1e9, 1e-3))
    (y,), Z = oracle.pairs(S, ORDER)
    size = np.sqrt(np.mean(S**2))
    Z = np.vstack([Z, np.full(70, size)])
    weights = np.linalg.solve(Z @ Z.T + 70 * 1e-3 * size**2 * np.eye(ORDER + 1), Z @ y)
    assert_allclose(core.predict(params, S)[0], weights @ Z, atol=1e-3)
    assert np.all(np.diff(losses) <= 1e-9)


@pytest.mark.slow
def test_gradients_by_data_and_penalty_match_central_differences():
    S, direction = _series(0), np.random.default_rng(1).standard_normal((1, 90))
    by_data, by_penalty = jax.jit(jax.grad(_probe, (0, 1)))(S, 3.0)
    along = (_probe(S + 1e-6 * direction, 3.0) - _probe(S - 1e-6 * direction, 3.0)) / 2e-6
    assert_allclose(np.vdot(by_data, direction), along, rtol=1e-5)
    assert_allclose(by_penalty, (_probe(S, 3.001) - _probe(S, 2.999)) / 2e-3, rtol=1e-4)


def test_vmap_equals_the_loop():
    batch, penalties = np.stack([_series(0), _series(1)]), np.array([3.0, 100.0])
    expected = [_probe(*each) for each in zip(batch, penalties, strict=True)]
    assert_allclose(jax.jit(jax.vmap(_probe))(batch, penalties), expected, rtol=1e-7)


def test_a_state_larger_than_the_past_is_refused():
    with pytest.raises(ValueError, match=r"State rank 5.*1 to 4"):
        core.init(np.ones((3, 30)), 2, order=2, state_rank=5)
