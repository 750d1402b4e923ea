"""Gaps: each half of the alternation against dense Gaussian algebra, and what the rounds find."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from tests.core import systems
from tests.core.systems import ORDER, RANK, N, T
from tvar_jax import core
from tvar_jax.core import _estimate, _gaps, _guesses, _solver, _weights

pytestmark = pytest.mark.usefixtures("x64")

TIMES = np.arange(T, dtype=np.int32)
ALL = np.ones((N, T), bool)

_filled = jax.jit(_gaps.filled)
_summarise = jax.jit(_estimate.summarise, static_argnums=2)


def _scattered(share, seed=0, shape=(N, T)):
    return np.random.default_rng(seed).random(shape) > share


def _mixed():
    return _scattered(0.2) & (abs(TIMES - 100) > 3)


def _wave(noise, period=25):
    rng = np.random.default_rng(0)
    angles = 2 * np.pi * TIMES / period - rng.uniform(0, 2 * np.pi, (N, 1))
    return np.cos(angles) + noise * rng.normal(size=(N, T))


def _fit(S, seen, starts=()):
    holed = np.where(seen, S, np.nan)
    return core.estimate(holed, RANK, ORDER, observed=seen, starts=np.isin(TIMES, starts))


def _lengthened(model, times=T):
    """With a row of its paths for each time."""
    rows = np.maximum(np.arange(times) - times + len(model.X), 0)
    volatility = model.volatility._replace(path=np.asarray(model.volatility.path)[rows])
    return model._replace(X=np.asarray(model.X)[rows], volatility=volatility)


def _error(S, seen, starts=()):
    """The fills' root mean squared error, and the model."""
    model, ages = _fit(S, seen, starts), _estimate.ages_of(np.isin(TIMES, starts), T)
    values = np.where(seen, model.units.inward(S), 0)
    fills = model.units.outward(_filled(_lengthened(model), values, seen, ages, ORDER))
    assert_allclose(fills[seen], S[seen], atol=1e-12)
    return np.sqrt(np.mean((fills - S)[~seen] ** 2)), model


def _noise(model):
    """The root mean variance of a series' error."""
    modes, K, _ = model.noise
    variance = np.sum(K @ modes * K, axis=1) + model.noise.rest_variance(model.W)
    return model.units.size * np.sqrt(variance.mean() * model.volatility.path.mean())


@functools.cache
def _last_round():
    """A summary with drawn gaps, its mask, and the model of the last round."""
    seen = _mixed()
    values = jax.jit(_estimate._prepared, static_argnums=3)(systems.rotating(), seen, None, True)[0]
    summary = _estimate.summary_of(
        *_summarise(values, seen, RANK), TIMES, seen.any(axis=0), True, np.zeros((0, 0))
    )
    prior = _estimate.prior_of(core.Smooth(), np.ones(3))
    plan = _solver.Plan(np.int32(ORDER), prior, False, 50, ORDER, ORDER, 0, True)

    @jax.jit
    def step(summary):
        following, learnt = _solver.gap_round(plan, summary, seen)
        return following, _solver.finish(learnt, plan)

    summary = jax.tree.map(np.asarray, summary)  # as later rounds get it, for the same program
    for _ in range(_solver.GAP_ROUNDS):
        fitted, (summary, model) = summary, jax.tree.map(np.asarray, step(summary))
    return fitted, seen, model


def _dense(model):
    """L, b and C such that L x − b is N(0, C), for all values x, time after time."""
    W, (modes, K, own), identity = model.W, model.noise, np.eye(N)
    rest, outside = systems.rest_covariance(W, own), identity - W @ W.T
    L, b, C = np.zeros((T, N, T, N)), np.zeros((T, N)), []
    for t in range(T):
        L[t, :, t], B = identity, np.tensordot(model.X[t], model.G, 1)
        lags = np.einsum("jm,rms->jrs", model.bank, B[:, 1:].reshape(RANK, -1, RANK))
        for j in range(ORDER):
            if t < ORDER:
                L[t, :, t + 1 + j] = -model.pooled[j] * W @ W.T - model.remainder[j] * outside
            else:
                L[t, :, t - 1 - j] = -W @ lags[j] @ W.T - model.remainder[j] * outside
        b[t] = W @ B[:, 0] * (t >= ORDER)
        later = model.volatility.path[t] * (K @ modes @ K.T + rest)
        shared = W + (K - W) @ modes @ np.linalg.inv(model.opening)
        C.append(later if t >= ORDER else shared @ model.opening @ shared.T + rest)
    return L.reshape(N * T, -1), b.ravel(), block_diag(*C)


def test_the_gaps_given_the_operator_equal_dense_algebra():
    summary, seen, model = _last_round()
    L, b, C = _dense(model)
    x, gap = summary.rows.T.ravel(), ~seen.T.ravel()
    pulled = np.linalg.solve(C, L[:, gap]).T
    mean = np.linalg.solve(pulled @ L[:, gap], pulled @ (b - L[:, ~gap] @ x[~gap]))

    @jax.jit
    def solved(rows):
        gaps = _gaps.pose(model, seen, TIMES, ORDER)
        draw = jax.lax.fori_loop(0, 8, lambda _, at: _gaps.drawn(gaps, at, jnp.ones(T)), rows)
        return _gaps.expected(gaps, rows), draw

    found, draw = (np.asarray(each).T.ravel()[gap] for each in solved(summary.rows * seen))
    assert_allclose(found, mean, atol=1e-7)
    # A draw lies at a χ² distance from the mean, with a degree of freedom for each gap.
    distance = (draw - mean) @ pulled @ L[:, gap] @ (draw - mean)
    assert abs(distance - gap.sum()) < 3 * np.sqrt(2 * gap.sum())


def test_the_path_and_the_likelihood_given_the_filled_values_equal_dense_algebra():
    summary, _, model = _last_round()
    rows, (modes, K, own), k = summary.rows, model.noise, len(model.G) - 1
    held = summary.held[ORDER:]
    effects = np.einsum("krp,tp->trk", model.G, systems.states(model, rows)[:-1])
    left = (rows[:, ORDER:] - systems.remainders(model, rows)[:, :-1]).T
    left, h = (left - effects[:, :, 0] @ model.W.T)[held], model.volatility.path[ORDER:][held]
    E, inside = block_diag(*effects[:, :, 1:])[np.repeat(held, RANK)], (left @ model.W).ravel()
    prior = systems.walk_covariance(model.belief.rates[ORDER:], k)
    total = E @ prior @ E.T + np.kron(np.diag(h), modes)
    path = prior @ E.T @ np.linalg.solve(total, inside)
    assert np.ptp(model.X[:, 1:]) > 1
    assert_allclose(model.X[ORDER:, 1:].ravel(), path, atol=1e-8)

    outside = np.linalg.svd(model.W)[0][:, RANK:]
    rest = (left - (inside - E @ path).reshape(-1, RANK) @ K.T) @ outside
    spread = outside.T @ systems.rest_covariance(model.W, own) @ outside
    expected = multivariate_normal(cov=total).logpdf(inside)
    expected += multivariate_normal(cov=np.kron(np.diag(h), spread)).logpdf(rest.ravel())
    assert_allclose(model.log_likelihood, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_mask_that_hides_nothing_gives_the_model_of_no_mask():
    S, expected = systems.drifting()
    for a, b in zip(jax.tree.leaves(_fit(S, ALL)), jax.tree.leaves(expected), strict=True):
        assert_allclose(a, b, rtol=1e-6, atol=1e-8)


def test_what_the_gaps_hide_changes_nothing():
    S, seen = systems.rotating(), _mixed()
    other = np.where(seen, S, 1e30)
    found = core.estimate(other, RANK, ORDER, observed=seen, starts=np.zeros(T, bool))
    jax.tree.map(np.testing.assert_array_equal, found, _fit(S, seen))


MASKS = {
    "scattered": _scattered(0.3),
    "times": ALL & _scattered(0.3, shape=T),
    "blackout": ALL & (abs(TIMES - 100) > 20),
    "ends": ALL & (abs(TIMES - 100) < 88),
}


@pytest.mark.parametrize("name", MASKS)
def test_fills_and_the_noise_are_near_the_true_noise(name):
    error, model = _error(_wave(0.1), MASKS[name])
    assert error < 0.16
    assert 0.09 < _noise(model) < 0.13


@pytest.mark.parametrize(
    ("name", "most"), [("scattered", 1e-4), ("times", 1e-4), ("blackout", 0.01), ("ends", 0.03)]
)
def test_data_without_noise_is_filled_almost_exactly(name, most):
    assert _error(_wave(0), MASKS[name])[0] < most


def test_a_wave_is_found_when_most_times_are_missing():
    assert _error(_wave(0.1), ALL & _scattered(0.85, shape=T))[0] < 0.3


def test_random_walks_keep_their_noise_and_are_filled_with_lines():
    S, seen = np.random.default_rng(0).normal(size=(N, T)).cumsum(axis=1), MASKS["times"]
    lines = np.array([np.interp(TIMES, TIMES[seen[0]], each[seen[0]]) for each in S])
    error, model = _error(S, seen)
    assert error < 1.05 * np.sqrt(np.mean((lines - S)[~seen] ** 2))
    assert 0.9 < _noise(model) < 1.1


def test_no_gap_is_filled_across_a_join():
    S, seen = _wave(0.02), _scattered(0.1) & (abs(TIMES - 99.5) > 1)
    S[:, 100:] *= -1
    assert _error(S, seen, starts=[100])[0] < 0.04 < 0.1 < _error(S, seen)[0]


@pytest.mark.parametrize("name", ["constant", "unseen series", "alternate", "short trials"])
def test_awkward_gaps_give_fills_of_the_size_of_the_data(name):
    S = np.full((N, T), 3.0) if name == "constant" else _wave(0)
    seen = {"unseen series": ALL & (np.arange(N) > 0)[:, None], "alternate": ALL & (TIMES % 2 == 0)}
    starts = TIMES[::4] if name == "short trials" else ()
    error, model = _error(S, seen.get(name, _mixed()), starts)
    assert error < (1e-12 if name == "constant" else 1)
    assert np.isfinite(model.log_likelihood)


def test_padding_changes_neither_the_first_guess_nor_the_fills():
    summary, seen, model = _last_round()
    values, lead = summary.rows * seen, ((0, 0), (9, 0))
    W, *rest = _summarise(np.pad(values, lead), np.pad(seen, lead), RANK)
    found = W, *(each[:, 9:] for each in rest)
    for a, b in zip(found, _summarise(values, seen, RANK), strict=True):
        assert_allclose(a, b, atol=1e-9)

    (modes, K, own), below, both = model.noise, ((0, 2), (0, 0)), ((0, 2), (9, 0))
    noise = model.noise._make([modes, np.pad(K, below), np.pad(own, (0, 2), constant_values=1)])
    padded = _lengthened(model, T + 9)._replace(W=np.pad(model.W, below), noise=noise)
    padded = padded._replace(units=model.units._replace(reach=np.pad(model.units.reach, (0, 2))))
    given = np.pad(values, both), np.pad(seen, both, constant_values=True)
    found = _filled(padded, *given, np.pad(TIMES, (9, 0), constant_values=-1), ORDER)
    assert_allclose(found[:N, 9:], _filled(model, values, seen, TIMES, ORDER), atol=1e-6)


def test_the_first_guess_holds_in_float32_and_has_a_true_gradient():
    seen, S = _mixed(), _wave(0.1)
    single = _summarise(np.where(seen, S, np.nan).astype(np.float32), seen, RANK)[1]
    assert single.dtype == np.float32
    assert_allclose(single, _summarise(S, seen, RANK)[1], atol=3e-3)

    def loss(S):
        return jnp.sum(_guesses.first_fill(S, seen, RANK) ** 2)

    loss, step = jax.jit(jax.value_and_grad(loss)), 1e-6 * systems.rotating()
    holed = np.where(seen, S, np.nan)
    gradient = loss(holed)[1]
    assert not gradient[~seen].any()
    central = (loss(holed + step)[0] - loss(holed - step)[0]) / 2
    assert_allclose(np.sum(gradient * step), central, rtol=1e-5)


@pytest.mark.parametrize("power", [0, 1])
def test_the_weights_find_how_the_noise_grows_with_the_level(power):
    rng = np.random.default_rng(0)
    level = rng.uniform(0, 2, (8, 2000))
    deviation = (level + 0.1) ** (power / 2)
    errors, shown = deviation * rng.normal(size=level.shape), np.ones_like(level)
    weights = jax.jit(_weights.weights_of)(level, errors, shown, np.ones(1), False)
    assert np.std(np.log(weights * deviation)) < 0.03 + 0.06 * power
