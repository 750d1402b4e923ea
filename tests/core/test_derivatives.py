import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core
from tvar_jax.core._linalg import least_squares
from tvar_jax.core._small_systems import solve_each

pytestmark = pytest.mark.usefixtures("x64")

RANK, ORDER = 3, 2
DYNAMICS = {"free": None, "smooth": core.Smooth(3.0, 0.01), "switching": core.Switching(0.02, 0.01)}


def _like(tree, seed):
    flat, unravel = ravel_pytree(tree)
    return unravel(jnp.asarray(np.random.default_rng(seed).standard_normal(flat.shape)))


def _differences(function, point, direction, step):
    def at(t):
        return function(*jax.tree.map(lambda p, d: p + t * d, point, direction))

    return jax.tree.map(lambda a, b: (a - b) / (2 * step), at(step), at(-step))


def _probes(params, losses):
    """One number from each of W, V, X and the loss."""
    W, _, V, X = params
    return jnp.stack([jnp.sum(jnp.sin(1 + F) * _like(F, 0)) for F in (W, V, X)] + [losses[-1]])


# One compiled sweep and its derivatives serve every number of sweeps.
@jax.jit
def _one(params, S, dynamics):
    return core.solve(params, S, 1, dynamics=dynamics)


def _after(sweeps, params, S, dynamics):
    for _ in range(sweeps):
        params, losses = _one(params, S, dynamics)
    return _probes(params, losses)


@jax.jit
def _pulled(point, cotangent):
    return jax.vjp(_one, *point)[1](cotangent)


def _gradient(sweeps, params, S, dynamics, probe):
    """Reverse mode, a sweep at a time."""
    path = [params]
    for _ in range(sweeps):
        params, losses = _one(params, S, dynamics)
        path.append(params)
    to_params, to_losses = jax.grad(lambda *end: _probes(*end)[probe], (0, 1))(params, losses)
    rest = jax.tree.map(jnp.zeros_like, (S, dynamics))
    for params in path[-2::-1]:
        to_params, *more = _pulled((params, S, dynamics), (to_params, to_losses))
        rest, to_losses = jax.tree.map(jnp.add, rest, tuple(more)), 0 * to_losses
    return to_params, *rest


def _point(kind, S):
    return core.init(S, RANK, ORDER), jnp.asarray(S), jax.tree.map(jnp.float64, DYNAMICS[kind])


@pytest.mark.parametrize("sweeps", [1, 3, 20])
@pytest.mark.parametrize("kind", DYNAMICS)
def test_gradients_by_start_data_and_penalties_match_central_differences(kind, sweeps):
    point = _point(kind, oracle.seasonal())
    gradients = [_gradient(sweeps, *point, probe) for probe in range(4)]
    for varied in range(2 if kind == "free" else 3):
        direction = list(jax.tree.map(jnp.zeros_like, point))
        direction[varied] = jax.tree.map(jnp.multiply, point[varied], _like(point[varied], 1))
        # The result moves so little with a penalty that a small step would measure only rounding.
        step = 1e-4 if varied == 2 else 1e-6
        expected = _differences(functools.partial(_after, sweeps), point, tuple(direction), step)
        found = [ravel_pytree(gradient)[0] @ ravel_pytree(direction)[0] for gradient in gradients]
        assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


def _whole(S):
    params, losses = core.solve(core.init(S, RANK, ORDER), S, sweeps=3)
    return _probes(core.orthonormalize(params), losses).sum() + core.predict(params, S).sum()


@pytest.mark.slow
def test_both_modes_of_differentiation_run_from_init_to_predict():
    S = jnp.asarray(oracle.seasonal())
    direction = _like(S, 1)
    expected = _differences(jax.jit(_whole), (S,), (direction,), 1e-6)
    assert_allclose(jnp.vdot(_whole_gradient(S), direction), expected, rtol=1e-5)
    forward = jax.jit(lambda S: jax.jvp(_whole, (S,), (direction,))[1])
    assert_allclose(forward(S), expected, rtol=1e-5)


_whole_gradient = jax.jit(jax.grad(_whole))


def _awkward():
    S, t = oracle.seasonal(), np.arange(40)
    phase = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None] - 2 * np.pi * t / 19
    yield pytest.param(np.outer(S[:, 0], S[0]), id="rank one")
    yield pytest.param(S * (np.arange(8) % 2)[:, None], id="zero series")
    yield pytest.param(3 + np.cos(phase), id="repeated singular values")
    yield pytest.param(3 + np.cos(phase) + np.cos(2 * phase), id="repeated across the cut")
    yield pytest.param(0 * S, id="zero")


@pytest.mark.parametrize("S", list(_awkward()))
def test_gradients_stay_finite_on_singular_data(S):
    assert np.isfinite(_whole_gradient(jnp.asarray(S))).all()
    for kind in DYNAMICS:
        for probe in range(4):
            assert np.isfinite(ravel_pytree(_gradient(3, *_point(kind, S), probe))[0]).all()


def test_forecasts_are_differentiable():
    S = jnp.asarray(oracle.seasonal())
    params, _ = _one(*_point("smooth", S))

    @jax.jit
    def ahead(params, S, new):
        return jnp.sum(core.forecast(params, S, 4) ** 2) + jnp.sum(
            core.one_step(params, S, new) ** 2
        )

    point = (params, S, S[:, :6])
    direction = _like(point, 1)
    found = (
        ravel_pytree(jax.jit(jax.grad(ahead, (0, 1, 2)))(*point))[0] @ ravel_pytree(direction)[0]
    )
    assert_allclose(found, _differences(ahead, point, direction, 1e-6), rtol=1e-5)


def _in_time_stack(A, B):
    return solve_each(A[:, :, None], B)


@pytest.mark.parametrize("solver", [least_squares, _in_time_stack])
def test_the_least_norm_solution_has_the_true_derivative_at_constant_deficient_rank(solver):
    rng = np.random.default_rng(0)
    point = tuple(jnp.asarray(rng.standard_normal(shape)) for shape in [(6, 2), (2, 4), (6, 1)])
    direction = _like(point, 1)

    @jax.jit
    def solution(left, right, b):
        return solver(left @ right, b)

    expected = _differences(solution, point, direction, 1e-6)
    assert_allclose(jax.jvp(solution, point, direction)[1], expected, rtol=1e-6)
