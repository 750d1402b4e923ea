"""What makes a fit quick must change nothing: its start, its regular sweeps and its padding."""

import gc
import warnings
import weakref

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.core import oracle
from tvar_jax import core
from tvar_jax._compute import programs
from tvar_jax._compute.lanczos import leading_pairs
from tvar_jax._fit import costs, free, sweeping
from tvar_jax.core import _regular, _solve
from tvar_jax.core._small_systems import solve_each

pytestmark = pytest.mark.filterwarnings("ignore:.*spike")
random = np.random.default_rng(0)


@pytest.mark.parametrize(
    "spectrum",
    [
        np.linspace(1, 0.5, 300),
        np.r_[1e6, np.linspace(1, 0, 299)],
        np.r_[[2.0] * 5, np.linspace(1, 0, 295)],
        np.r_[3.0, 2.0, np.zeros(298)],
        np.zeros(300),
    ],
    ids=["flat", "a large mean", "five alike", "rank 2", "zero"],
)
def test_lanczos_finds_known_eigenvalues(spectrum):
    turn = np.linalg.qr(random.standard_normal((300, 300)))[0]
    K = turn * spectrum @ turn.T
    (values,), (vectors,) = leading_pairs(lambda rows: rows @ K, 1, 7, 300)
    assert_allclose(values, spectrum[:7], atol=1e-8)
    assert_allclose(vectors @ K, values[:, None] * vectors, atol=1e-8)
    assert_allclose(vectors @ vectors.T, np.eye(7), atol=1e-10)


def test_the_cores_start_goes_on_until_it_has_the_vectors_of_a_flat_spectrum(x64):
    turn = np.linalg.qr(random.standard_normal((401, 400)))[0]
    S = np.linspace(1, 0.9, 400)[:, None] * turn.T
    assert oracle.column_error(core.init(S, 3).X, turn[1:, :3]) < 1e-8


@pytest.mark.parametrize(
    ("shape", "rank", "order", "compressed"),
    [
        ((12, 300), 8, 1, False),
        ((450, 430), 3, 2, False),
        ((500, 430), 3, 2, True),
        ((340, 330), 17, 1, True),
    ],
)
def test_the_factors_of_noise_are_those_of_the_plain_sweeps_from_a_full_svd(
    shape, rank, order, compressed, monkeypatch, x64
):
    monkeypatch.setattr(costs, "compression_pays", lambda *_: compressed)
    # Beside a mean of 3, conjugate gradients would magnify the data's last digit to 2e-8.
    S = 0.5 + np.random.default_rng(1).standard_normal(shape)
    Z = np.vstack([S[:, order - lag : -lag] for lag in range(1, order + 1)])
    W, V, X = (np.linalg.svd(A, False)[0][:, :rank] for A in (S[:, order:], Z, S.T))
    start = core.Params(W, np.zeros((rank, rank**2)), V, X[order:])
    expected, losses = core.solve(start, S, sweeps=4)
    monkeypatch.setattr(free, "_guarded", None)
    fit = tv.fit(S, rank, order, sweeps=4)
    assert_allclose(fit.loss, losses, rtol=1e-10)
    for name in "WVX":
        assert oracle.column_error(getattr(fit.params, name), getattr(expected, name)) < 1e-9


def test_sweeps_that_meet_a_singular_step_are_run_again_with_care(monkeypatch):
    S = oracle.seasonal()
    expected, calls = tv.fit(S, 3, sweeps=4), []

    def failing_later(function, **options):
        def call(*arguments, **static):
            calls.append(function)
            found = programs.quick(function, **options)(*arguments, **static)
            spoilt = function is _regular.advance_regular and calls.count(function) == 3
            return jax.tree.map(lambda part: part * np.nan, found) if spoilt else found

        return call

    monkeypatch.setattr(sweeping, "_STRETCH_SECONDS", 0)
    monkeypatch.setattr(free, "quick", failing_later)
    assert_allclose(tv.fit(S, 3, sweeps=4).params.X, expected.params.X, atol=1e-8)
    assert calls.count(_solve.loop) == 4


def test_a_v_step_that_converges_early_does_not_wander_off_on_a_singular_gram_matrix(monkeypatch):
    S = random.standard_normal((120, 2)) @ (1 + random.standard_normal((2, 48)) / 9)
    fits = []
    for compressed in (False, True):
        monkeypatch.setattr(costs, "compression_pays", lambda *_, chosen=compressed: chosen)
        fits.append(tv.fit(S, 1))
    assert_allclose(fits[1].params.V, fits[0].params.V, atol=1e-8)
    assert_allclose(fits[1].params.X, fits[0].params.X, atol=1e-8)


@pytest.mark.parametrize("singular", [False, True])
def test_many_unknowns_at_each_time_equal_the_pseudoinverse(singular, x64):
    M, y = random.standard_normal((20, 8, 8)), random.standard_normal((20, 8))
    M[3] = 0
    M[5, 0] = M[5, int(singular)]
    expected = np.linalg.pinv(M, 1e-10) @ y[:, :, None]
    assert_allclose(jax.jit(solve_each)(M.transpose(1, 2, 0), y.T).T, expected[:, :, 0], atol=1e-9)


@pytest.mark.parametrize("dynamics", ["free", "switching"])
@pytest.mark.parametrize("gaps", [0, 0.02])
def test_a_growing_window_compiles_nothing(dynamics, gaps, traces):
    S = tv.datasets.constant(0, n_series=12, n_times=160).data + 5
    S[random.random(S.shape) < gaps] = np.nan
    for T in (150, 151, 155):
        traces.clear()
        with warnings.catch_warnings(action="ignore"):
            fit = tv.fit(S[:, :T], 3, dynamics=dynamics)
            if dynamics != "free":
                fit.forecast_interval(3), fit.one_step(S[:, T : T + 2])
        assert T == 150 or not traces


def test_only_the_latest_programs_are_kept():
    def program(size):
        return programs._program(abs, False, (), ((size,),))

    program(1)(np.ones(1))
    first = weakref.ref(program(1).__wrapped__)
    for size in range(programs._KEPT_PROGRAMS):
        program(2 + size)
    gc.collect()
    assert first() is None
