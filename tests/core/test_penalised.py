"""The penalised block updates, against least squares written out on the dense A_t."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tvar_jax import core
from tvar_jax.core import _penalised
from tvar_jax.core._gauge import gram_schmidt
from tvar_jax.core._params import stacked, unstacked
from tvar_jax.core._regression import PathPenalty
from tvar_jax.core._tridiagonal import solve_path

pytestmark = pytest.mark.usefixtures("x64")

N, T, ORDER, RANK, TIME_RANK = 5, 24, 2, 2, 3
KINDS = [core.Smooth(2.0, 0.05), core.Switching(0.2, 0.05)]
kinds = pytest.mark.parametrize("dynamics", KINDS, ids=["smooth", "switching"])
EVERY_TIME = np.ones(T)


def _problem(seed, orthonormal=False):
    random = np.random.default_rng(seed)
    shapes = (N, RANK), (RANK**2, TIME_RANK), (ORDER * N, RANK), (T - ORDER, TIME_RANK)
    W, G, V, X = (random.standard_normal(shape) for shape in shapes)
    if orthonormal:
        W, G, V = (np.linalg.qr(factor)[0] for factor in (W, G, V))
    G = G.reshape(RANK, RANK, TIME_RANK).swapaxes(1, 2).reshape(RANK, -1)
    return core.Params(W, G, V, X), random.standard_normal((N, T)).cumsum(axis=1)


def _operators(params):
    W, G, V, X = map(np.asarray, params)
    return np.array([W @ G @ np.kron(x[:, None], V.T) for x in X])


def _errors(A, S):
    return np.array([S[:, t + 2] - A[t] @ np.r_[S[:, t + 1], S[:, t]] for t in range(T - ORDER)])


def _objective(params, S, dynamics, seen=1.0):
    A = _operators(params)
    jumps = np.linalg.norm(np.diff(A, axis=0), axis=(1, 2))
    smooth = isinstance(dynamics, core.Smooth)
    roughness = np.sum(jumps**2 / 2 if smooth else np.hypot(jumps, 1e-6) - 1e-6)
    penalties = dynamics.ridge * np.sum(A**2) / 2 + dynamics.penalty * roughness
    return np.sum(seen * np.sum(_errors(A, S) ** 2, axis=1)) / 2 + np.sum(S**2) / T * penalties


def _dense_minimum(params, name, S, weights, prior):
    def residual(flat):
        A = _operators(params._replace(**{name: flat.reshape(getattr(params, name).shape)}))
        misfit = weights[:, None] * _errors(A, S)
        change = np.sqrt(prior.coupling)[:, None, None] * np.diff(A, axis=0)
        return np.r_[misfit.ravel(), np.sqrt(prior.ridge[0]) * A.ravel(), change.ravel()]

    units = np.eye(getattr(params, name).size)
    offset = residual(0 * units[0])
    return np.linalg.lstsq(np.transpose([offset - residual(unit) for unit in units]), offset)[0]


def _solve(params, S, dynamics, observed=EVERY_TIME):
    return core.solve(params, S, 8, dynamics=dynamics, observed=observed)


@pytest.mark.parametrize("name", "GWVX")
def test_a_block_update_equals_dense_least_squares(name):
    params, S = _problem(0, orthonormal=True)
    random = np.random.default_rng(1)
    weights = random.random(T - ORDER)
    prior = PathPenalty(np.full(T - ORDER, 0.3), 5 * random.random(T - ORDER - 1))
    WY = params.W.T @ S[:, ORDER:] * weights
    U = params.V.T @ np.vstack([S[:, 1:-1], S[:, :-2]]) * weights
    step = {
        "G": lambda params, S: _penalised.g_step(params, WY, U, prior),
        "W": lambda params, S: _penalised.w_step(params, S, U, weights[None], prior),
        "V": lambda params, S: _penalised.v_step(params, S, WY, U, weights[None], prior, 200),
        "X": lambda params, S: _penalised.x_step(params, WY, U, prior),
    }[name]
    found = jax.jit(lambda params, S: unstacked(step(*stacked(params, S))))(params, S)
    expected = _dense_minimum(params, name, S, weights, prior)
    np.testing.assert_allclose(np.ravel(getattr(found, name)), expected, atol=1e-9)


@kinds
@pytest.mark.parametrize("seed", range(4))
def test_the_objective_is_the_documented_one_and_never_rises(dynamics, seed):
    start, S = _problem(seed)
    params, losses = _solve(start, S, dynamics)
    assert losses[-1] == pytest.approx(_objective(params, S, dynamics), rel=1e-10)
    assert np.all(np.diff([_objective(start, S, dynamics), *losses]) < 0)


@kinds
@pytest.mark.parametrize("weights", [(0.0, 0.0), (1e8, 0.0), (0.0, 10.0), (1e8, 1e-9)])
def test_extreme_weights_on_deficient_data_never_raise_the_objective(dynamics, weights):
    start, S = _problem(0)
    S = np.outer([1, 2, 0, 0, 1], S[0])
    losses = np.asarray(_solve(start, S, type(dynamics)(*weights))[1])
    assert np.all(np.diff(losses) <= 1e-10 * np.sum(S**2))


@kinds
def test_neither_the_unit_nor_the_scaling_of_the_factors_matters(dynamics):
    start, S = _problem(0)
    params, losses = _solve(start, S, dynamics)
    rescaled = start._replace(W=start.W * 1e3, X=start.X / 1e3)
    other, other_losses = _solve(rescaled, S * 1e-20, dynamics)
    np.testing.assert_allclose(_operators(other), _operators(params), atol=1e-7)
    np.testing.assert_allclose(other_losses, losses * 1e-40, rtol=1e-8)


@kinds
def test_steps_that_touch_an_unseen_time_teach_nothing(dynamics):
    start, S = _problem(0)
    observed, seen = np.ones(T), np.ones(T - ORDER)
    observed[10], seen[8:11] = 0, 0
    params, losses = _solve(start, S, dynamics, observed)
    assert losses[-1] == pytest.approx(_objective(params, S, dynamics, seen), rel=1e-10)
    S[:, 10] = -S[::-1, 10]
    other, _ = _solve(start, S, dynamics, observed)
    np.testing.assert_allclose(_operators(other), _operators(params), atol=1e-9)


def test_the_path_keeps_its_data_beside_a_huge_coupling_in_float32():
    random = np.random.default_rng(0)
    E, b = random.standard_normal((500, 1, 3)), 1 + random.standard_normal((500, 3))
    H = E.mT @ E
    X = jax.jit(solve_path)(*map(jnp.float32, (H, np.full(499, 1e12), b)))[0]
    np.testing.assert_allclose(X, np.tile(np.linalg.solve(H.sum(0), b.sum(0)), (500, 1)), rtol=1e-3)


def test_gram_schmidt_zeroes_a_dependent_column_or_takes_a_spare():
    F = np.array([[1.0, 2, 0], [1, 2, 1], [0, 0, 1], [3, 6, 0]])
    for spare, diagonal in [(None, [1, 0, 1]), (np.eye(4, 3), [1, 1, 1])]:
        Q, C = jax.jit(gram_schmidt)(F, spare)
        np.testing.assert_allclose(Q @ C, F, atol=1e-14)
        np.testing.assert_allclose(Q.T @ Q, np.diag(diagonal), atol=1e-14)


@pytest.mark.slow
def test_the_gradient_of_the_objective_stays_moderate_on_singular_float32_data():
    start, S = _problem(0)
    angle = np.arange(T) * np.pi / 4
    gradient = jax.jit(jax.grad(lambda S, dynamics: _solve(start, S, dynamics)[1][-1], (0, 1)))
    circle = np.pad([np.cos(angle), np.sin(angle)], ((0, N - 2), (0, 0)))
    for data in (0 * S, 1 + 0 * S, np.outer([1, 2, 0, 0, 1], S[0]), circle):
        by_data, by_weights = gradient(jnp.float32(data), KINDS[1])
        assert np.abs(by_data).max() <= 1e3 * np.abs(data).max()
        assert np.isfinite([by_weights.penalty, by_weights.ridge]).all()


def test_a_forecast_applies_the_last_dense_operator_to_its_own_output():
    params, S = _problem(0, orthonormal=True)
    A, columns = _operators(params)[-1], list(S.T)
    for _ in range(4):
        columns.append(A @ np.r_[columns[-1], columns[-2]])
    np.testing.assert_allclose(core.forecast(params, S, 4), np.transpose(columns[T:]), rtol=1e-10)


def test_one_step_begins_as_the_forecast_and_never_sees_the_future():
    params, S = _problem(0)
    new = _problem(1)[1]
    before = np.asarray(core.one_step(params, S, new))
    np.testing.assert_allclose(before[:, 0], core.forecast(params, S, 4)[:, 0], rtol=1e-10)
    new[:, 10:] *= -100
    after = np.asarray(core.one_step(params, S, new))
    np.testing.assert_array_equal(after[:, :11], before[:, :11])
    assert not np.allclose(after[:, 11], before[:, 11])


def test_a_nan_shows_in_every_factor_unless_it_is_hidden():
    (start, S), observed = _problem(0), 1.0 * (np.arange(T) != 10)
    S[1, 10] = np.nan
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(_solve(start, S, KINDS[0])))
    holed, filled = (_solve(start, each, KINDS[0], observed)[1] for each in (S, np.nan_to_num(S)))
    np.testing.assert_allclose(holed, filled, equal_nan=False)
