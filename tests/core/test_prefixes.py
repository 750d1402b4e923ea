"""The recursions over time in the form that accelerators run, here run on the CPU."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from scripts.benchmarks.steps import turns
from tvar_jax import core
from tvar_jax.core import _smoother, _volatility

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def at_once(monkeypatch):
    for module in (_smoother, _volatility):
        monkeypatch.setattr(module, "by_platform", lambda _, way, *given: way(*given))


def _walk(strength):
    """Data that says nothing at some times, and steps of no variance, of some, and of a jump."""
    random, n, k = np.random.default_rng(0), 37, 3
    E = random.standard_normal((n, 2, k)) * (random.random((n, 1, 1)) > 0.2) * strength**0.5
    b = np.einsum("nrk,nr->nk", E, E.sum(axis=2) + random.standard_normal((n, 2)))
    return E.mT @ E, b, random.choice([0, 0, 1e-4, 0.1, 1e3], n)


@pytest.mark.parametrize(
    ("strength", "dtype", "tolerance"), [(1, float, 1e-9), (1e3, float, 1e-6), (1, "float32", 5e-3)]
)
@pytest.mark.usefixtures("at_once")
def test_the_smoother_gives_the_dense_posterior(strength, dtype, tolerance):
    H, b, q = _walk(strength)
    (n, k), times = b.shape, np.arange(len(b))
    prior = np.kron(1 + np.append(0, q.cumsum())[np.minimum.outer(times, times)], np.eye(k))
    system = np.eye(n * k) + prior @ np.einsum("st,tab->satb", np.eye(n), H).reshape(n * k, -1)
    covariance = np.linalg.solve(system, prior)
    mean = np.linalg.solve(system, prior @ b.ravel())
    path = jax.jit(lambda *a: _smoother.smooth(*a))(*(each.astype(dtype) for each in (H, b, q)))
    assert_allclose(path.mean.ravel(), mean, atol=tolerance * np.abs(mean).max())
    blocks = np.einsum("tatb->tab", covariance.reshape(n, k, n, k))
    assert_allclose(path.covariance, blocks, atol=tolerance * blocks.max())
    mass = (b.ravel() @ mean - np.linalg.slogdet(system)[1]) / 2
    assert_allclose(path.log_mass, mass, rtol=tolerance)


@pytest.mark.usefixtures("at_once")
def test_the_running_means_are_those_of_a_plain_loop():
    random = np.random.default_rng(0)
    sizes, weights, recent = random.random(50), random.random(50).round(), random.random(6)
    end, before = jax.jit(lambda *a: _volatility.running(*a))(recent, sizes, weights)
    for found, size, weight in zip(before, sizes, weights, strict=True):
        assert_allclose(found, recent, rtol=1e-12)
        recent = recent + weight * (size - recent) / _volatility._MEMORIES
    assert_allclose(end, recent, rtol=1e-12)


def test_an_accelerator_takes_no_turn_of_a_loop_for_each_time():
    def count(platform):
        return turns(lambda S: core.estimate(S, 2), (4, 10_000), platform)

    assert count("cuda") == count("tpu") < 1000 < 10_000 < count("cpu")
