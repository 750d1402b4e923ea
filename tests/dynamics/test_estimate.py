"""Automatic settings recover known operators."""

import jax
import numpy as np
import pytest
from scipy.io import loadmat

import tvar_jax as tv
from tests.dynamics.fits import auto, rotation, simulate, told_fit, wave
from tvar_jax import _dynamics, core, datasets
from tvar_jax._compute import leading

pytestmark = pytest.mark.usefixtures("no_backtest", "shared_estimates")


@pytest.mark.parametrize(
    ("make", "dynamics", "time_rank", "limit"),
    [
        (datasets.regimes, tv.Switching(), 3, 0.12),
        (datasets.drift, tv.Smooth(), 2, 0.14),
        (datasets.tvart_smooth, tv.Smooth(), 2, 0.08),
        (datasets.tvart_switching, tv.Switching(), 2, 0.25),
        (datasets.constant, tv.Smooth(), 1, 0.07),
        (datasets.constant, tv.Switching(), 1, 0.07),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_automatic_settings_recover_the_operators(make, dynamics, time_rank, limit):
    errors = []
    for system in map(make, range(3)):
        fit = tv.fit(system.data, 4, dynamics=dynamics)
        assert fit.dynamics.time_rank == time_rank
        errors.append(system.error(fit.params).mean())
    assert np.mean(errors) < limit


@pytest.mark.parametrize(
    ("make", "dynamics", "says"),
    [
        (datasets.regimes, tv.Switching(), "switches"),
        (datasets.drift, tv.Smooth(), "drifts"),
        (datasets.constant, tv.Smooth(), "is constant"),
        (datasets.tvart_smooth, tv.Smooth(), "drifts"),
        (datasets.tvart_switching, tv.Switching(), "switches"),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_kind_of_change_is_chosen_and_costs_little(make, dynamics, says):
    system = make(1)
    fit, told = auto(system.data), tv.fit(system.data, 4, dynamics=dynamics)
    assert type(fit.dynamics) is type(told.dynamics)
    assert f"a system that {says}" in repr(fit)
    assert system.error(fit.params).mean() < 1.2 * system.error(told.params).mean()


def test_a_random_walk_is_not_taken_for_changing_dynamics():
    S = simulate([np.eye(3)], np.random.default_rng(1).standard_normal((800, 3)))
    assert np.ptp(told_fit(S, 3, "smooth").params.X, axis=0).max() < 0.01


@pytest.mark.parametrize("dynamics", ["smooth", "switching"])
def test_a_fit_reports_the_cores_objective_and_transform_gives_back_x(dynamics, x64):
    S = datasets.regimes(0, n_series=12, n_times=400).data
    fit = tv.fit(S, 5, order=2, dynamics=dynamics, sweeps=10)
    W, G, V, X = fit.params
    A = np.einsum("na,acb,tc,mb->tnm", W, G.reshape(5, X.shape[1], -1), X, V, optimize=True)
    jumps = np.linalg.norm(np.diff(A, axis=0), axis=(1, 2))
    roughness = np.sum(jumps**2 / 2 if dynamics == "smooth" else np.hypot(jumps, 1e-6) - 1e-6)
    penalties = fit.dynamics.ridge * np.sum(A**2) / 2 + fit.dynamics.penalty * roughness
    expected = float(core.loss(fit.params, S)) + np.mean(np.sum(S**2, axis=0)) * penalties
    assert fit.loss[-1] == pytest.approx(expected, rel=1e-9)
    assert fit.loss[-2] == pytest.approx(expected, rel=1e-3)
    assert np.all(np.diff(fit.loss) <= 1e-12 * expected)
    np.testing.assert_allclose(fit.transform(S), X, atol=1e-7)
    np.testing.assert_allclose(V.T @ V, np.eye(V.shape[1]), atol=1e-12)


def test_only_the_gram_matrix_of_the_data_matters():
    system = datasets.drift(0, n_series=300, n_times=200)
    Q, C = np.linalg.qr(system.data)
    request = _dynamics.Request(1, tv.Smooth(), level=False, origin=None, sweeps=50, tested_lags=1)
    components, seen = _dynamics.principal(C, 4), np.ones(200, bool)
    known = {"n_series": 300, "observed": seen, "trials": _dynamics.Trials(np.array([0, 200]))}
    small, chosen, *_ = _dynamics.estimate(components, request, **known).model
    direct = told_fit(system.data, 4, "smooth")
    assert chosen == direct.dynamics
    lifted = small._replace(W=Q @ small.W, V=Q @ small.W @ small.V)
    np.testing.assert_allclose(system.error(lifted), system.error(direct.params), atol=1e-8)


def test_the_iteration_for_large_data_finds_the_same_components(monkeypatch, x64):
    S = datasets.drift(0, n_series=20, n_times=100).data
    monkeypatch.setattr(leading, "_SMALL_GRAM", 0)
    basis = _dynamics.principal(jax.numpy.asarray(S), 3).basis
    np.testing.assert_allclose(np.abs(basis.T @ np.linalg.svd(S)[0][:, :3]), np.eye(3), atol=1e-9)


@pytest.mark.parametrize("kind", [tv.Smooth, tv.Switching])
def test_given_settings_are_kept(kind):
    S = datasets.tvart_smooth(0, n_series=50).data
    fit = told_fit(S, 4, kind(3.0, 0.002, 6))
    assert fit.dynamics == kind(3.0, 0.002, 6)
    assert fit.params.X.shape == (160, 6)


@pytest.mark.parametrize("kind", [tv.Smooth, tv.Switching])
@pytest.mark.parametrize(
    ("S", "rank", "order", "leading"),
    [
        (np.zeros((6, 60)), 2, 1, 0),
        (np.ones((6, 60)), 2, 1, 1),
        (wave(0.5 * np.arange(60)), 4, 2, np.exp(0.5j)),
        (wave(0.5 * np.arange(60), 1), 1, 2, np.exp(0.5j)),
        (np.outer([1, 2], 1.1 ** np.arange(60)), 1, 1, 1.1),
    ],
)
def test_exact_and_degenerate_data_gives_its_eigenvalue(kind, S, rank, order, leading):
    fit = told_fit(S, rank, kind(), order)
    np.testing.assert_allclose(fit.spectrum().eigenvalues[:, 0], leading, atol=1e-6)
    assert not len(fit.change_points())


@pytest.mark.parametrize(
    ("S", "rank"),
    [
        (datasets.regimes(0).data, 4),
        (datasets.regimes(0, n_series=4, noise=0.0).data, 4),
        (datasets.tvart_smooth(0).data, 2),
        (wave(0.5 * np.arange(60), 3), 2),
        (np.random.default_rng(0).standard_normal((40, 300)), 1),
        (simulate([0.9 * rotation(1)], np.random.default_rng(1).normal(size=(500, 2)), 0.3, 5), 2),
    ],
)
def test_the_automatic_rank_counts_the_components_above_the_noise(S, rank):
    assert _dynamics.choose_rank(S, 1, len(S)) == rank


@pytest.mark.parametrize(
    "settings",
    [{"penalty": -1}, {"ridge": np.nan}, {"penalty": "high"}, {"ridge": None}, {"time_rank": 1.5}],
)
def test_impossible_settings_are_refused_by_name(settings):
    with pytest.raises(tv.InputError, match=next(iter(settings))):
        tv.Smooth(**settings)


def test_settings_that_do_not_suit_the_data_are_refused():
    S = wave(np.arange(40))
    with pytest.raises(tv.InputError, match="at most 4 ways"):
        told_fit(S, 2, tv.Smooth(time_rank=5))
    with pytest.raises(tv.InputError, match="penalty"):
        told_fit(S, 2, tv.Smooth(penalty=np.array([1.0, 2.0])))
    with pytest.raises(tv.InputError, match="No 2 times in a row"):
        told_fit(S, 2, tv.Smooth(), observed=np.arange(40) % 2 == 0)


def test_spiky_data_gets_smooth_temporal_modes(data_folder):
    S = loadmat(data_folder / "traffic" / "hangzhou_metro.mat")["tensor"].reshape(80, -1) / 100
    squares = np.sort(told_fit(S, 4, "smooth").params.X ** 2, axis=0)
    assert np.all(squares[-3:].sum(axis=0) < 0.1 * squares.sum(axis=0))
