"""`update`, `response` and inputs in the core, under JAX's transformations."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.core import systems
from tests.core.systems import ORDER, N
from tvar_jax import core
from tvar_jax.core import _coefficient, _influence, _response, _score_tests
from tvar_jax.core._coefficient import Cause

pytestmark = pytest.mark.usefixtures("x64")


def test_a_response_is_the_difference_of_two_forecasts():
    (S, model), shock = systems.drifting(), np.array([0.3, 0, -0.2, 0.1])
    moved = S + np.outer(shock, np.arange(S.shape[1]) == S.shape[1] - 1)
    found = core.response(model, shock, 5)
    np.testing.assert_allclose(found[:, 0], shock, atol=1e-12)
    expected = core.forecast(model, moved, 5) - core.forecast(model, S, 5)
    np.testing.assert_allclose(found[:, 1:], expected, atol=1e-10)
    early, beyond = jax.vmap(lambda at: core.response(model, shock, 5, at))(np.array([50, 999]))
    assert np.abs(early - found).max() > 0.05
    assert np.isnan(beyond).all()


def test_updates_scan_and_equal_one_update_with_the_likelihood_of_the_filter():
    S, model = systems.drifting()
    new = systems.rotating(times=220)[:, 200:]
    whole = core.update(model, new)
    stepped = jax.lax.scan(lambda m, y: (core.update(m, y[:, None]), None), model, new.T)[0]
    for ours, theirs in zip(*map(jax.tree.leaves, (whole, stepped)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    gained = core.log_likelihood(model, np.hstack([S[:, -ORDER:], new])).sum()
    assert whole.log_likelihood - model.log_likelihood == pytest.approx(gained)


def _answers(model, new):
    model, source = (
        core.update(model, new),
        Cause(jnp.eye(N, dtype=new.dtype)[1], new[0, :0]),
    )
    given, target, one = (model, np.int32(ORDER)), source.series[::-1], np.int32(1)
    parts = [
        core.response(model, new[:, 0], 3),
        *_coefficient.coefficient(*given, source, target, one)[:2],
        *_response.impulse(*given, source, 90 * one, np.True_, steps=3)[:2],
        _influence.influence(*given, 90 * one, steps=3)[0, 1],
        _influence.connectedness(*given, steps=3),
        _score_tests.constancy(*given).statistic,
        _score_tests.causality(*given, source, target).pvalue,
        _score_tests.whiteness(*given, lags=2).pvalue,
    ]
    return jnp.stack([part.mean() for part in parts])


@pytest.mark.slow
def test_every_answer_batches_differentiates_and_lowers_for_accelerators():
    (_, model), new = systems.drifting(), systems.rotating(times=210)[:, 200:]
    answers = jax.jit(functools.partial(_answers, model))
    way = np.random.default_rng(0).normal(size=new.shape)
    up, down = jax.vmap(answers)(np.stack([new + 1e-5 * way, new - 1e-5 * way]))
    slopes = np.tensordot(jax.jit(jax.jacrev(answers))(new), way, 2)
    np.testing.assert_allclose(slopes, (up - down) / 2e-5, rtol=1e-3, atol=1e-7)
    single = jax.tree.map(np.float32, (model, new))
    lowered = jax.jit(_answers).trace(*single).lower(lowering_platforms=("cuda", "tpu"))
    assert "callback" not in lowered.as_text()
    assert lowered.out_info.dtype == np.float32


@pytest.mark.slow
def test_the_core_learns_an_input_and_is_differentiable_by_it():
    random = np.random.default_rng(0)
    u = random.normal(size=(1, 210))
    S = systems.rotating(0, times=210)
    S += 8 * np.outer(np.linalg.svd(S - S.mean(axis=1)[:, None])[0][:, 0], np.roll(u[0], 2))

    @jax.jit
    def loss(u):
        model = core.estimate(S[:, :200], 2, 2, dynamics=core.Constant(), inputs=u[:, :200])
        return jnp.mean((core.forecast(model, S[:, :200], 10, inputs=u) - S[:, 200:]) ** 2)

    assert loss(u) < 0.6 * loss(u[:, ::-1])
    way = random.normal(size=u.shape)
    slope = (loss(u + 1e-6 * way) - loss(u - 1e-6 * way)) / 2e-6
    assert np.sum(jax.jit(jax.grad(loss))(u) * way) == pytest.approx(float(slope), rel=1e-3)


def test_inputs_of_the_wrong_shape_are_refused():
    S, model = systems.drifting()
    with pytest.raises(ValueError, match="the model has 0 inputs"):
        core.forecast(model, S, 3, inputs=np.ones((1, 203)))
    with pytest.raises(ValueError, match=r"inputs has the shape \(200,\)"):
        core.estimate(S, 2, inputs=np.ones(200))
