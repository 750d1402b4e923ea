import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core

pytestmark = pytest.mark.usefixtures("x64")

KINDS = ["free", "smooth", "switching"]


def _pipeline(S, dynamics="free"):
    params, losses = core.solve(core.init(S, 2), S, sweeps=3, dynamics=dynamics)
    return core.predict(params, S), losses


def _assert_same(found, expected):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_allclose(a, b, rtol=1e-7, atol=1e-9)


def _stack(results):
    return jax.tree.map(lambda *parts: np.stack(parts), *results)


@pytest.mark.parametrize("kind", ["free", "smooth"])
def test_vmap_over_data_sets_equals_the_loop_even_when_one_is_singular(kind):
    batch = np.stack([oracle.seasonal(seed=0), oracle.seasonal(seed=1), np.ones((8, 40))])
    found = jax.jit(jax.vmap(lambda S: _pipeline(S, kind)))(batch)
    _assert_same(found, _stack([_pipeline(S, kind) for S in batch]))


def test_vmap_over_penalties_equals_the_loop_which_compiles_once(traces):
    S, penalties = oracle.seasonal(), [0.01, 0.1, 1.0]
    _pipeline(S, core.Switching(5.0, 0.3))
    traces.clear()
    expected = _stack([_pipeline(S, core.Switching(penalty, 0.01)) for penalty in penalties])
    assert not traces
    found = jax.vmap(lambda p: _pipeline(S, core.Switching(p, 0.01)))(jnp.array(penalties))
    _assert_same(found, expected)
    assert np.ptp(expected[1][:, -1]) > 1


def test_scanning_sweeps_equals_solve():
    S = oracle.seasonal()
    params, _ = jax.lax.scan(lambda p, _: (core.sweep(p, S), None), core.init(S, 2), length=3)
    _assert_same(core.predict(params, S), _pipeline(S)[0])


@pytest.mark.parametrize("kind", KINDS)
def test_debug_nans_finds_nothing_on_singular_data(kind):
    with jax.debug_nans(True):
        predicted, _ = _pipeline(np.ones((8, 40)), kind)
    assert_allclose(predicted, 1, rtol=0.01)


@functools.cache
def _exported(kind):
    """All the core's functions and their gradient in float32, traced in JAX's strict modes."""

    def everything(S):
        params, losses = core.solve(core.init(S, 2, 2), S, sweeps=2, dynamics=kind)
        params = core.orthonormalize(params)
        ahead = core.forecast(params, S, 2), core.one_step(params, S, S[:, :3])
        return params, losses, core.predict(params, S), ahead

    def others(S):
        params = core.sweep(core.init(S, 2, 2), S)
        for update in (core.update_g, core.update_w, core.update_v, core.update_x):
            params = update(params, S)
        return core.loss(core.refine(params, S, optax.adam(0.01), 2)[0], S)

    def gradient(S):
        return jax.grad(lambda S: sum(map(jnp.sum, jax.tree.leaves(everything(S)))))(S)

    function = jax.jit(lambda S: (everything(S), gradient(S), others(S) if kind == "free" else ()))
    S = jax.ShapeDtypeStruct((64, 100), jnp.float32)
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.checking_leaks(),
    ):
        return jax.export.export(function, platforms=["cuda", "tpu"])(S)


@pytest.mark.parametrize("kind", KINDS)
def test_strict_modes_are_clean_and_float32_stays_float32(kind):
    assert {value.dtype for value in _exported(kind).out_avals} == {np.dtype("float32")}


@pytest.mark.parametrize("kind", KINDS)
def test_it_lowers_for_accelerators_with_full_precision_and_no_host_callback(kind):
    text = _exported(kind).mlir_module()
    assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(send|recv|\w+feed)", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_refine_with_lbfgs_reaches_the_known_minimum_of_a_custom_loss(dtype):
    params, S = jax.tree.map(lambda a: a.astype(dtype), oracle.problem())

    def distance(params, S):
        return jnp.sum((params.W - S[:, :3]) ** 2 * jnp.arange(1, 4, dtype=dtype)[None])

    refined, losses = core.refine(params, S, optax.lbfgs(), 15, loss=distance)
    assert_allclose(refined.W, S[:, :3], atol=1e-4)
    assert refined.W.dtype == losses.dtype == dtype


def test_refine_equals_a_hand_written_optax_loop():
    (params, S), optimizer = oracle.problem(), optax.adam(0.01)
    found = core.refine(params, S, optimizer, 4)
    state, losses = optimizer.init(params), []
    for _ in range(4):
        updates, state = optimizer.update(jax.grad(core.loss)(params, S), state)
        params = optax.apply_updates(params, updates)
        losses.append(oracle.loss(params, S))
    _assert_same(found, (params, np.array(losses)))
