import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core

pytestmark = pytest.mark.usefixtures("x64")

N, T, RANK = 24, 60, 5


def _solved(S):
    return core.solve(core.init(S, RANK), S)


def _degenerate():
    rng, t = np.random.default_rng(0), np.arange(T)
    x = np.linspace(0, 2 * np.pi, N, endpoint=False)[:, None]
    for period in (2, 4, 6, 7.3, 20, 30):
        for harmonics in (1, 2, 3):
            phase = x - 2 * np.pi * t / period
            wave = sum(np.cos(h * phase) / h for h in range(1, harmonics + 1))
            yield pytest.param(wave, id=f"wave {period} {harmonics}")
            yield pytest.param(5 + wave, id=f"wave {period} {harmonics} with a mean")
    noise = 3 + rng.standard_normal((N, T))
    yield pytest.param(np.zeros((N, T)), id="zero")
    yield pytest.param(np.full((N, T), 3.0), id="constant")
    yield pytest.param(noise * (np.arange(N) % 2)[:, None], id="zero series")
    yield pytest.param(np.repeat(noise[:6], 4, axis=0), id="repeated series")
    yield pytest.param(np.eye(N)[:, t % 4], id="one series at a time")
    for rank in (1, 2, 3):
        low = rng.standard_normal((N, rank)) @ rng.standard_normal((rank, T))
        yield pytest.param(low, id=f"rank {rank}")


@pytest.mark.parametrize("S", list(_degenerate()))
def test_degenerate_data_reaches_the_error_of_the_truncated_svd(S):
    params, losses = _solved(S)
    assert all(np.isfinite(factor).all() for factor in params)
    assert losses[-1] <= 1.001 * oracle.svd_error(S, RANK) + 1e-20 * np.sum(S**2)


def test_periodic_data_keeps_its_frequencies_in_x():
    phase = np.linspace(0, 2 * np.pi, N, endpoint=False)[:, None] - 2 * np.pi * np.arange(T) / 12
    X = _solved(5 + np.cos(phase) + np.cos(2 * phase) / 3)[0].X[:48]
    assert list(np.abs(np.fft.rfft(X, axis=0)).argmax(axis=0)) == [0, 4, 4, 8, 8]


@pytest.mark.parametrize("seed", range(6))
def test_the_loss_never_rises_and_is_that_of_the_result(seed):
    params, S = oracle.problem(N, T, RANK, 1, seed)
    params, losses = core.solve(params, S) if seed % 2 else _solved(S)
    assert np.all(np.diff(losses) <= 1e-10 * losses[1:])
    assert_allclose(losses[-1], oracle.loss(params, S), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_permuting_the_series_permutes_w(seed):
    S, order = oracle.seasonal(N, T, seed), np.random.default_rng(seed).permutation(N)
    plain, permuted = _solved(S)[0], _solved(S[order])[0]
    assert_allclose(permuted.W, plain.W[order], atol=1e-8)
    assert_allclose(permuted.X, plain.X, atol=1e-6)


def test_nothing_of_the_size_of_a_t_or_of_z_is_formed():
    N, T, d = 400, 300, 3
    S = jax.ShapeDtypeStruct((N, T), np.float64)
    program = jax.jit(lambda S: core.solve(core.init(S, 2, d), S)).lower(S).compile()
    assert program.memory_analysis().temp_size_in_bytes < 8 * d * N * T


def test_orthonormalize_gives_the_hosvd_of_the_same_operators():
    params, _ = oracle.problem()
    result = core.orthonormalize(params)
    A = oracle.operators(params)
    assert_allclose(oracle.operators(result), A, atol=1e-10)
    for factor, axis in [(result.X, 0), (result.W, 1), (result.V, 2)]:
        unfolded = np.moveaxis(A, axis, 0).reshape(A.shape[axis], -1)
        assert oracle.column_error(factor, np.linalg.svd(unfolded)[0][:, :3]) < 1e-10


def test_orthonormalize_keeps_the_operators_of_deficient_factors():
    params, _ = oracle.problem()
    params = params._replace(V=params.V[:, [0, 1, 0]])
    result = core.orthonormalize(params)
    assert_allclose(oracle.operators(result), oracle.operators(params), atol=1e-10)
    assert_allclose(result.V.T @ result.V, np.diag([1.0, 1, 0]), atol=1e-12)
