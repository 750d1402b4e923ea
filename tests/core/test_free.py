import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core

pytestmark = pytest.mark.usefixtures("x64")

# In the last, G has more unknowns in a row than there are times.
SHAPES = [{}, {"d": 1, "N": 3}, {"T": 8}]
BLOCKS = [
    ("G", core.update_g, oracle.best_g),
    ("W", core.update_w, oracle.best_w),
    ("X", core.update_x, oracle.best_x),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_prediction_and_loss_equal_the_papers_matrix_form(shape):
    params, S = oracle.problem(**shape)
    assert_allclose(core.predict(params, S), oracle.predict(params, S), rtol=1e-10)
    assert_allclose(core.loss(params, S), oracle.loss(params, S), rtol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("name", "update", "dense"), BLOCKS)
def test_a_block_update_equals_the_dense_solve_and_leaves_the_rest(name, update, dense, shape):
    params, S = oracle.problem(**shape)
    expected = params._replace(**{name: dense(params, S)})
    for found, wanted in zip(update(params, S), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-10)


def _repeat_column(A):
    return np.column_stack([A[:, :-1], 3 * A[:, 0]])


@pytest.mark.parametrize("flaw", ["W", "G", "V", "X", "zero time", "zero data"])
@pytest.mark.parametrize(("name", "update", "dense"), BLOCKS)
def test_a_singular_step_takes_the_solution_of_least_norm(name, update, dense, flaw):
    params, S = oracle.problem()
    if flaw == "G":
        params = params._replace(G=_repeat_column(params.G.T).T)
    elif flaw in "WVX":
        params = params._replace(**{flaw: _repeat_column(getattr(params, flaw))})
    else:
        S[:, slice(5, 8) if flaw == "zero time" else slice(None)] = 0
    assert_allclose(getattr(update(params, S), name), dense(params, S), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 5])
def test_the_v_step_is_exactly_that_many_conjugate_gradient_steps(steps):
    params, S = oracle.problem()
    found = core.update_v(params, S, cg_steps=steps).V
    assert_allclose(found, oracle.v_after(params, S, steps), rtol=1e-8)


@pytest.mark.parametrize("repeated", [False, True])
def test_many_v_steps_reach_the_nearest_solution_of_the_sylvester_equation(repeated):
    params, S = oracle.problem()
    if repeated:
        S[1] = S[0]
    A, b = oracle.v_system(params, S)
    v = params.V.ravel()
    expected = v + np.linalg.pinv(A, rcond=1e-11) @ (b - A @ v)
    assert_allclose(core.update_v(params, S, cg_steps=500).V.ravel(), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_float32_steps_are_not_wasted_on_a_dominant_mean(seed):
    params, S = oracle.problem(seed=seed)
    params, S = jax.tree.map(lambda a: a.astype(np.float32), (params, S + 30))
    expected = oracle.v_after(params, S.astype(float), 5)
    assert oracle.column_error(core.update_v(params, S).V, expected) < 1e-3


def test_the_v_step_calls_jaxs_cg_on_a_function(monkeypatch):
    calls, real = [], jax.scipy.sparse.linalg.cg

    def spy(A, b, **options):
        calls.append((callable(A), options["maxiter"]))
        return real(A, b, **options)

    monkeypatch.setattr(jax.scipy.sparse.linalg, "cg", spy)
    jax.eval_shape(lambda *given: core.update_v(*given, cg_steps=13), *oracle.problem())
    assert calls == [(True, 13)]


def test_a_sweep_is_g_then_w_then_v_then_x():
    params, S = oracle.problem()
    expected = params
    for update in (core.update_g, core.update_w, core.update_v, core.update_x):
        expected = update(expected, S)
    for found, wanted in zip(core.sweep(params, S), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("singular", [False, True])
def test_the_x_step_of_a_long_series_equals_the_dense_solve(singular):
    params, S = oracle.problem(T=2100)
    if singular:
        params = params._replace(W=_repeat_column(params.W))
    assert_allclose(core.update_x(params, S).X, oracle.best_x(params, S), rtol=1e-7, atol=1e-9)


def test_integer_data_does_not_wrap():
    params, _ = oracle.problem()
    S = np.random.default_rng(0).integers(0, 255, (5, 24), dtype=np.uint8)
    assert_allclose(core.loss(params, S), oracle.loss(params, S.astype(float)))


def test_params_of_other_data_are_refused():
    params, S = oracle.problem()
    with pytest.raises(ValueError, match=r"core\.init"):
        core.update_g(params, S[:, :-1])
