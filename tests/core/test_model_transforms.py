"""The probability model under JAX's transformations, and on awkward data."""

import functools
import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose, assert_array_equal

from tests.core import systems
from tests.core.systems import ORDER, RANK, N, T
from tvar_jax import core
from tvar_jax.core._lags import errors_of

pytestmark = pytest.mark.usefixtures("x64")

STEPS = 5


def _assert_same(found, expected):
    for (path, a), b in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        assert_allclose(a, b, 1e-7, 1e-7, equal_nan=False, err_msg=jax.tree_util.keystr(path))


def test_vmap_equals_the_loop_even_when_one_data_set_is_singular():
    batch = np.stack([systems.rotating(), systems.rotating(0, seed=1), np.ones((N, T))])
    found = jax.jit(jax.vmap(systems.fit))(batch)
    each = [jax.tree.map(np.asarray, systems.fit(S)) for S in batch]
    _assert_same(found, jax.tree.map(lambda *parts: np.stack(parts), *each))
    params = found.params
    _assert_same([part[0] for part in params], list(each[0].params))


def test_the_estimate_is_continuous_where_the_operator_begins_to_move():
    def at(swing):
        S = systems.rotating(swing)
        model = jax.tree.map(np.asarray, systems.fit(S))
        operators = np.tensordot(model.X, model.G, 1)
        fitted = np.einsum(
            "trp,tp->tr", operators, systems.states(model, model.units.inward(S))[:-1]
        )
        return swing, np.append(fitted @ model.W.T, model.log_likelihood / T), model.search.penalty

    def distance(pair):
        return np.abs(pair[0][1] - pair[1][1]).max()

    path = [at(swing) for swing in np.linspace(0, 0.4, 21)]
    assert path[0][2] > 1e3 * path[-1][2]
    # Always keep the half that changes more. A jump would stay, and a slope is halved each time.
    ends = max(itertools.pairwise(path), key=distance)
    first = distance(ends)
    for _ in range(16):
        middle = at((ends[0][0] + ends[1][0]) / 2)
        ends = max((ends[0], middle), (middle, ends[1]), key=distance)
    assert distance(ends) < 1e-3 * first


@jax.jit
@functools.partial(jax.value_and_grad, argnums=(0, 1))
def _score(S, dynamics, later, mix):
    model = core.estimate(S, RANK, ORDER, dynamics=dynamics)
    error = jnp.sum((core.forecast(model, S, STEPS) - later) ** 2)
    return mix[0] * model.log_likelihood + mix[1] * error


def _given(penalty, ridge):
    """A negative weight means "auto", so that one program serves both."""
    return jax.tree.unflatten(jax.tree.structure(core.Smooth(1.0, 1.0)), [penalty, ridge])


@pytest.mark.slow
def test_a_forecast_from_refined_poles_is_closer_and_has_the_right_gradient():
    rng, times = np.random.default_rng(0), np.arange(T + 40)
    clean = np.cos(0.5 * times + np.arange(N)[:, None])
    S, later = clean[:, :T] + 0.7 * rng.normal(size=(N, T)), clean[:, T:]

    def error(S, refine=True):
        model = core.estimate(S, RANK, ORDER, dynamics=core.Constant(), refine=refine)
        return jnp.mean((core.forecast(model, S, 40) - later) ** 2)

    both, direction = jax.jit(jax.value_and_grad(error)), rng.normal(size=S.shape)
    value, gradient = both(S)
    assert value < 0.2 * error(S, refine=False)
    up, down = (both(S + h * direction)[0] for h in (1e-6, -1e-6))
    assert_allclose(np.vdot(gradient, direction), (up - down) / 2e-6, rtol=1e-4)


@pytest.mark.parametrize("weights", [(30.0, 0.01), (-1.0, -1.0)], ids=["given", "chosen"])
@pytest.mark.parametrize("mix", np.eye(2), ids=["likelihood", "forecast"])
@pytest.mark.slow
def test_gradients_match_central_differences(weights, mix):
    S, later = np.hsplit(systems.rotating(times=T + STEPS), [T])
    by_data, by_weights = _score(S, _given(*weights), later, mix)[1]
    direction, step = np.random.default_rng(0).normal(size=S.shape), 1e-5
    cases = [(direction, np.zeros(2), np.vdot(by_data, direction))]
    if weights[0] > 0:
        slopes = jax.tree.leaves(by_weights)
        cases += [(0, weights * np.eye(2)[i], weights[i] * slopes[i]) for i in range(2)]
    for change, turn, found in cases:
        up, down = (
            _score(S + h * change, _given(*map(float, weights + h * turn)), later, mix)[0]
            for h in (step, -step)
        )
        assert_allclose(found, (up - down) / (2 * step), rtol=1e-5)


def test_a_long_filter_can_be_differentiated_after_a_solve():
    rng = np.random.default_rng(0)
    rows, weights, A = rng.normal(size=(3, 40)), rng.normal(size=9), rng.normal(size=(3, 3))
    found = jax.jit(jax.grad(lambda x: jnp.sum(errors_of(jnp.linalg.solve(A, x), weights) ** 2)))
    M = np.eye(40) - sum(w * np.eye(40, k=j + 1) for j, w in enumerate(weights))
    assert_allclose(found(rows), 2 * np.linalg.solve(A @ A.T, rows) @ M @ M.T, atol=1e-9)


@jax.jit
@jax.value_and_grad
def _gappy_loss(S, model, seen):
    ahead = core.forecast(model, S, STEPS, observed=seen)
    return jnp.sum(ahead**2) - core.log_likelihood(model, S, observed=seen).sum()


@pytest.mark.slow
def test_what_a_gap_hides_reaches_neither_values_nor_gradients():
    model, S = systems.drifting()[1], systems.rotating(seed=1, times=30)
    seen = np.random.default_rng(0).random(S.shape) > 0.3
    seen[:, 10], seen[0, -1], seen[1, 0] = False, False, False
    value, gradient = _gappy_loss(S, model, seen)
    hidden = _gappy_loss(np.where(seen, S, np.nan), model, seen)
    assert np.isfinite(value)
    assert value == hidden[0]
    assert_array_equal(gradient, hidden[1])
    assert_array_equal(gradient != 0, seen)
    direction = np.random.default_rng(1).normal(size=S.shape)
    up, down = (_gappy_loss(S + h * direction, model, seen)[0] for h in (1e-5, -1e-5))
    assert_allclose(np.sum(gradient * direction), (up - down) / 2e-5, rtol=1e-5)
    assert np.isnan(_gappy_loss(np.where(np.arange(30) == 20, np.nan, S), model, seen)[0])


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("time", [0, 100, T - 1])
def test_a_value_that_is_not_finite_shows_in_the_results(value, time):
    clean, model = systems.drifting()
    S = clean.copy()
    S[1, time] = value
    spoilt = systems.fit(S)
    assert not spoilt.converged
    assert np.isnan(spoilt.log_likelihood)
    assert np.isnan(spoilt.W).all()
    assert np.isnan(core.forecast(spoilt, clean, STEPS)).all()
    densities, first = core.log_likelihood(model, S), max(time - ORDER, 0)
    assert_array_equal(np.isfinite(densities), np.arange(T - ORDER) < first)
    assert np.isfinite(core.forecast(model, S, STEPS)).all() == (time < T - ORDER)


def _awkward():
    """Data that goes on for STEPS more times, and the error that its forecast may have."""
    times, noisy = np.arange(T + STEPS), systems.rotating(times=T + STEPS)
    cosines = np.cos(0.5 * times + np.arange(N)[:, None])
    return {
        "plain": (noisy, None),
        "offset": (noisy + 1e4, None),
        "huge": (noisy * 1e25, None),
        "tiny": (noisy * 1e-25, None),
        "a constant series": (np.vstack([noisy[:-1], 7 + 0 * times]), None),
        "rank one": (np.outer([1, 2, 0, -1], noisy[0]), None),
        "zero": (0 * noisy, 0),
        "constant": (0 * noisy + 0.1, 1e-8),
        "cosines": (5 + cosines, 0.02),
        "lines": (np.outer([1, 2, 0, -1], times), 0.05),
    }


@pytest.mark.parametrize("name", _awkward())
def test_float32_is_close_to_float64_on_awkward_data(name):
    data, allowed = _awkward()[name]
    S, later = np.hsplit(data.astype(np.float32), [T])
    wide = systems.fit(S.astype(float))
    expected = np.asarray(core.forecast(wide, S.astype(float), STEPS))
    with jax.enable_x64(False):
        model = systems.fit(S)
        found, densities = np.asarray(core.forecast(model, S, STEPS)), core.log_likelihood(model, S)
    for leaf in jax.tree.leaves((wide, model, densities)):
        assert np.isfinite(leaf).all()
    if allowed is None:
        assert_allclose(found, expected, rtol=0, atol=0.01 * S.astype(float).std(axis=1).max())
    else:
        assert_allclose([found, expected], [later, later], rtol=0, atol=allowed)
    if name in ("plain", "offset", "huge", "tiny"):
        assert_allclose(float(model.log_likelihood) / T, wide.log_likelihood / T, atol=0.01)


@functools.cache
def _exported(gaps):
    """All the model's functions in float32, traced in JAX's strict modes."""

    def everything(S, seen, key):
        seen, kind = (seen, core.Switching()) if gaps else (None, core.Smooth())
        model = core.estimate(S, 2, 12, dynamics=kind, observed=seen, refine=not gaps)
        ahead = core.forecast(model, S, 9, observed=seen)
        drawn = core.sample(jax.random.wrap_key_data(key), model, S, 9, observed=seen)
        densities = core.log_likelihood(model, S, observed=seen)
        more = (
            core.change_probability(model, S, observed=seen)
            if gaps
            else core.oscillations(model, 3)
        )
        later = core.update(model, S[:, :3]), core.response(model, S[:, 0], 3)
        return model, model.params, ahead, drawn, densities, more, later

    shapes = ((130, 60), jnp.float32), ((130, 60), bool), ((2,), jnp.uint32)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        export = jax.export.export(
            jax.jit(lambda *a: jax.tree.leaves(everything(*a))), platforms=["cuda", "tpu"]
        )
        return export(*(jax.ShapeDtypeStruct(*each) for each in shapes))


@pytest.mark.parametrize("gaps", [False, True])
def test_it_lowers_for_accelerators_in_float32_with_full_precision_and_no_host_callback(gaps):
    exported = _exported(gaps)
    assert {value.dtype.name for value in exported.out_avals} - {"complex64"} == {"float32", "bool"}
    text = exported.mlir_module()
    assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(send|recv|\w+feed)", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


@functools.cache
def _many():
    S = systems.rotating(series=132, times=141)
    model = core.estimate(S, RANK, 9)
    return S, model, core.forecast(model, S, STEPS), jax.tree.map(np.asarray, model).params


@pytest.mark.parametrize("axis", [AxisType.Auto, AxisType.Explicit], ids=["auto", "explicit"])
@pytest.mark.slow
def test_sharded_series_give_the_same_model(axis):
    S, *expected = _many()
    mesh = jax.make_mesh((4,), ("series",), axis_types=(axis,))
    rows = NamedSharding(mesh, PartitionSpec("series"))
    sharded = jax.device_put(S, rows)
    model = core.estimate(sharded, RANK, 9)
    ahead = core.forecast(model, sharded, STEPS)
    _assert_same([model, ahead, model.params], expected)
    if axis == AxisType.Explicit:
        split = [not leaf.sharding.is_fully_replicated for leaf in jax.tree.leaves(model)]
        along = [leaf.shape[:1] == (132,) for leaf in jax.tree.leaves(model)]
        assert sum(split) == 8
        assert split != along  # The paths have as many times as there are series.
        assert ahead.sharding.is_equivalent_to(rows, 2)
        cycles = jax.eval_shape(lambda S: core.oscillations(core.estimate(S, RANK, 9), 2), sharded)
        assert cycles.patterns.sharding.spec[0] == "series"
