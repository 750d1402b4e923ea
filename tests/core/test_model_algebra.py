"""The probability model against dense Gaussian algebra."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from tests.core import systems
from tests.core.systems import ORDER, RANK, N, T
from tvar_jax import InputError, core
from tvar_jax.core import _ahead, _estimate, _filter, _lags, _smoother, _solver

pytestmark = pytest.mark.usefixtures("x64")


def _blocks(C, k):
    return np.array([C[t : t + k, t : t + k] for t in range(0, len(C), k)])


def test_the_smoother_equals_dense_algebra_even_with_still_steps_and_unseen_times():
    rng, n, k = np.random.default_rng(0), 7, 3
    E, y, q = rng.normal(size=(n, 2, k)), rng.normal(size=(n, 2)), rng.random(n)
    E[3], q[1] = 0, 0
    H, b = E.swapaxes(1, 2) @ E, np.einsum("nrk,nr->nk", E, y)
    path = jax.jit(_smoother.smooth)(H, b, q)

    prior = systems.walk_covariance(q, k)
    grown = np.eye(n * k) + prior @ block_diag(*H)
    C = np.linalg.solve(grown, prior)
    mean = C @ b.ravel()
    assert_allclose(path.mean.ravel(), mean, atol=1e-12)
    assert_allclose(path.covariance, _blocks(C, k), atol=1e-12)
    assert_allclose(path.log_mass, (b.ravel() @ mean - np.linalg.slogdet(grown)[1]) / 2)
    D = np.kron(np.diff(np.eye(n), axis=0), np.eye(k))
    left = np.trace(_blocks(D @ C @ D.T, k), axis1=1, axis2=2)
    assert_allclose((q[:, None] * path.pull)[:-1].ravel(), D @ mean, atol=1e-12)
    assert_allclose((q * (k - q * path.grip))[:-1], left, atol=1e-12)


def test_the_likelihood_and_the_path_of_a_model_equal_dense_algebra():
    S, model = systems.drifting()
    values, (modes, K, own), k = model.units.inward(S), model.noise, len(model.G) - 1
    effects = np.einsum("krp,tp->trk", model.G, systems.states(model, values)[:-1])
    left = values[:, ORDER:] - systems.remainders(model, values)[:, :-1]
    left = left.T - effects[:, :, 0] @ model.W.T
    E, inside = block_diag(*effects[:, :, 1:]), (left @ model.W).ravel()
    prior = systems.walk_covariance(model.belief.rates, k)
    total = E @ prior @ E.T + np.kron(np.diag(model.volatility.path), modes)
    gain = np.linalg.solve(total, E @ prior).T
    assert np.ptp(model.X[:, 1:]) > 1
    assert_allclose(model.X[:, 1:].ravel(), gain @ inside, atol=1e-8)
    assert_allclose(model.belief.path, _blocks(prior - gain @ E @ prior, k), atol=1e-8)

    # The path is integrated out of the amplitudes. The remainder takes ε at its expected value.
    errors = (inside - E @ gain @ inside).reshape(-1, RANK)
    outside = np.linalg.svd(model.W)[0][:, RANK:]
    rest = (left - errors @ K.T) @ outside
    spread = outside.T @ systems.rest_covariance(model.W, own) @ outside
    expected = multivariate_normal(cov=total).logpdf(inside)
    for h, r in zip(model.volatility.path, rest, strict=True):
        expected += multivariate_normal(cov=h * spread).logpdf(r)
    expected -= (T - ORDER) * N * np.log(model.units.size)
    assert_allclose(model.log_likelihood, expected, rtol=1e-9)


@pytest.mark.parametrize("seen", [[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 0], [0, 0, 0, 0]])
def test_conditioning_on_some_series_equals_dense_algebra(seen):
    model, seen = systems.drifting()[1], np.array(seen, bool)
    W, (modes, K, own) = model.W, model.noise
    C, error = K @ modes @ K.T + systems.rest_covariance(W, own), seen * [0.3, -0.1, 0.2, 0.05]
    whole, unknown, cost, _ = jax.jit(_filter.condition)(W, model.noise, error, seen * 1.0)
    inverse = np.linalg.inv(C[seen][:, seen])
    gain = C[:, seen] @ inverse
    assert_allclose(whole, gain @ error[seen], atol=1e-10)
    assert_allclose(unknown, W.T @ (C - gain @ C[seen]) @ W, atol=1e-10)
    dense = error[seen] @ inverse @ error[seen] - np.linalg.slogdet(inverse / (2 * np.pi))[1]
    assert_allclose(cost, dense, atol=1e-9)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_held_out_likelihood_of_a_known_operator_equals_dense_algebra(gaps):
    model, S = systems.drifting()[1], systems.rotating(seed=1)
    steady = model.volatility._replace(rules=np.eye(len(model.volatility.rules))[0])
    model = model._replace(belief=jax.tree.map(np.zeros_like, model.belief), volatility=steady)
    seen = np.ones(S.shape, bool)
    seen[1:3, -1] = not gaps
    found = core.log_likelihood(model, S, observed=seen if gaps else None)

    values, (modes, K, own) = model.units.inward(S), model.noise
    inside = np.tensordot(model.X[-1], model.G, 1) @ systems.states(model, values).T
    errors = values[:, ORDER:] - (model.W @ inside + systems.remainders(model, values))[:, :-1]
    C = (K @ modes @ K.T + systems.rest_covariance(model.W, own)) * model.units.size**2
    expected = [
        multivariate_normal(cov=C[at][:, at]).logpdf(error[at] * model.units.size)
        for error, at in zip(errors.T, seen.T[ORDER:], strict=True)
    ]
    assert_allclose(found, expected, rtol=1e-8)


def test_the_held_out_likelihood_is_near_that_of_the_fit_on_the_same_system():
    S = systems.rotating(swing=0, times=2 * T)
    model = systems.fit(S[:, :T])
    held_out = core.log_likelihood(model, S[:, T:]).mean()
    # The log density of four series has a standard deviation of √2, and so this difference 0.14.
    assert abs(held_out - model.log_likelihood / (T - ORDER)) < 0.3


@pytest.mark.parametrize(("lags", "unbroken"), [(1, True), (11, True), (11, False)])
def test_lag_moments_equal_those_of_explicit_lags(lags, unbroken):
    rows = np.random.default_rng(0).normal(size=(3, 50)).cumsum(axis=1)
    counted = (np.arange(50) >= 13) & (unbroken | (np.arange(50) % 7 > 0))
    Z = [
        [*np.diff(row[t - lags : t + 1])[::-1], row[t - 1]]
        for row in rows
        for t in np.flatnonzero(counted)
    ]
    found = jax.jit(_lags.lag_moments, static_argnums=(2, 3))(rows, 1.0 * counted, lags, unbroken)
    assert_allclose(found, np.transpose(Z) @ Z, atol=1e-10)


def test_params_predict_what_the_operator_does_within_the_modes():
    S, model = systems.drifting()
    U = systems.states(model, model.units.inward(S))[:-1]
    expected = model.W @ np.einsum("tk,krp,tp->rt", model.X, model.G, U) * model.units.size
    assert_allclose(core.predict(model.params, S - model.units.mean[:, None]), expected, atol=1e-9)
    assert_allclose(model.params.V.T @ model.params.V, np.eye(ORDER * RANK), atol=1e-12)


def test_a_constant_operator_with_no_ridge_is_least_squares_whatever_the_noise_does():
    S = systems.rotating()
    S[:, 120:] *= 3
    S[:, 50] += 20
    model = core.estimate(S, N, ORDER, dynamics=core.Constant(ridge=0), starts=np.arange(T) == 0)
    Z = np.array([[1, *S[:, t - ORDER : t].ravel()] for t in range(ORDER, T + 1)])
    expected = (Z @ np.linalg.lstsq(Z[:-1], S[:, ORDER:].T, rcond=None)[0]).T
    mean = model.units.mean[:, None]
    assert_allclose(core.predict(model.params, S - mean) + mean, expected[:, :-1], atol=1e-7)
    assert_allclose(core.forecast(model, S, 5)[:, 0], expected[:, -1], atol=1e-7)


@pytest.mark.parametrize("dynamics", ["constant", core.Constant(ridge=1.0)])
@pytest.mark.parametrize("function", [core.solve, core.sweep])
def test_the_sweeps_send_constant_dynamics_to_estimate(function, dynamics):
    S, model = systems.drifting()
    with pytest.raises(InputError, match=r"core\.estimate"):
        function(model.params, S, dynamics=dynamics)


def test_drawn_futures_have_the_stated_mean_and_variance():
    (S, model), count, steps = systems.drifting(), 20_000, 5
    sure = model._replace(belief=jax.tree.map(np.zeros_like, model.belief))
    keys = jax.random.split(jax.random.key(0), count)
    draw = jax.jit(jax.vmap(lambda key, model: core.sample(key, model, S, steps), (0, None)))

    @jax.jit
    def variance(model):
        window = model.units.inward(S)[:, -_ahead.recalled_times(N, ORDER) :]
        shares = 1.0 * (np.arange(window.shape[1]) >= ORDER)
        each = _ahead.variance(
            model, window, window, shares, np.zeros((1, 0)), *_ahead.echoes(model, steps)
        )
        return each * model.units.size**2

    # With doubt about the operator, only the first step is linear in what is drawn.
    for each, exact in ((sure, steps), (model, 1)):
        futures, spread = np.asarray(draw(keys, each)), np.asarray(variance(each))
        miss = (futures.mean(axis=0) - core.forecast(each, S, steps)) / np.sqrt(spread / count)
        assert np.abs(miss[:, :exact]).max() < 4
        assert_allclose(futures.var(axis=0)[:, :exact], spread[:, :exact], rtol=0.04)
    assert np.all(variance(model) > variance(sure))


def test_no_step_is_learnt_across_a_join():
    # Each trial ends on its own, so a model that reads across joins sees wild steps.
    trials = [systems.rotating(0, seed, 30)[:, 20:] for seed in range(T // 10)]
    starts, order = np.arange(0, T, 10), np.random.default_rng(0).permutation(T // 10)
    S, shuffled = np.hstack(trials), np.hstack([trials[i] for i in order])
    joined, apart, again = systems.fit(S), systems.fit(S, starts), systems.fit(shuffled, starts)
    assert_allclose(apart.pooled, again.pooled, atol=1e-10)
    assert_allclose(apart.remainder, again.remainder, atol=1e-10)
    assert np.abs(apart.pooled - joined.pooled).max() > 1e-3
    assert np.trace(apart.noise.modes) < 0.6 * np.trace(joined.noise.modes)

    constant = core.estimate(
        S, N, ORDER, dynamics=core.Constant(ridge=0), starts=np.arange(T) % 10 == 0
    )
    times = np.flatnonzero(np.arange(T) % 10 >= ORDER)
    Z = np.array([[1, *S[:, t - ORDER : t].ravel()] for t in [*times, T]])
    expected = Z[-1] @ np.linalg.lstsq(Z[:-1], S[:, times].T, rcond=None)[0]
    assert_allclose(core.forecast(constant, S, 5)[:, 0], expected, atol=1e-7)


@pytest.mark.slow
def test_padding_changes_nothing():
    S, model = systems.drifting()
    values, early, rows, lags = model.units.inward(S), 56, 3, 12
    summary = _estimate.Summary(
        np.pad(values, ((0, rows), (early, 0))),
        np.pad(model.W, ((0, rows), (0, 1))),
        np.pad(np.ones(N), (0, rows)),
        np.pad(np.arange(T, dtype=np.int32), (early, 0), constant_values=-1),
        np.pad(np.ones(T, bool), (early, 0)),
        np.float64(1),
        np.float64(1),
        np.zeros((T + early, 0)),
    )
    prior = _estimate.prior_of(core.Smooth(), np.array([1.0, 1, 1, 0]))
    plan = _solver.Plan(np.int32(ORDER), prior, False, 50, lags, ORDER, 0, True)

    def solve(summary):
        return _solver.finish(_solver.learn(summary, plan), plan)

    padded = jax.tree.map(np.asarray, jax.jit(solve)(summary))
    padded = _estimate.in_units(padded, model.units, ORDER, summary, core.Smooth())
    padded = _estimate.last_times(padded, T - ORDER)

    kept = np.flatnonzero(np.append(True, np.tile(np.arange(RANK + 1) < RANK, ORDER)))
    pairs = {
        "G": (padded.G[:4, :RANK][..., kept], model.G),
        "X": (padded.X[:, :4], model.X),
        "bank": (padded.bank, np.pad(model.bank, ((0, lags - ORDER), (0, 0)))),
        "remainder": (padded.remainder[:ORDER], model.remainder),
        "modes": (padded.noise.modes[:RANK, :RANK], model.noise.modes),
        "loadings": (padded.noise.loadings[:N, :RANK], model.noise.loadings),
        "own": (padded.noise.own[:N], model.noise.own),
        "volatility": (padded.volatility.path, model.volatility.path),
        "path": (padded.belief.path[:, :3, :3], model.belief.path),
        "rates": (padded.belief.rates, model.belief.rates),
        "penalty": (padded.search.penalty, model.search.penalty),
        "loss": (padded.search.loss, model.search.loss),
        "unforeseen": (padded.belief.unforeseen[kept], model.belief.unforeseen),
        "log_likelihood": (padded.log_likelihood, model.log_likelihood),
    }
    assert not [name for name, (a, b) in pairs.items() if not np.allclose(a, b, 1e-6, 1e-9)]


def test_data_or_steps_that_do_not_suit_the_model_are_refused():
    S, model = systems.drifting()
    with pytest.raises(ValueError, match="must have 4 rows and at least 3 columns"):
        core.log_likelihood(model, S[:, :2])
    with pytest.raises(ValueError, match="observed has the shape"):
        core.forecast(model, S, 1, observed=np.ones(T, bool))
    with pytest.raises(ValueError, match="steps is -1"):
        core.sample(jax.random.key(0), model, S, -1)
