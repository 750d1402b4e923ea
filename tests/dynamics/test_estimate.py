"""Automatic settings recover known operators."""

import numpy as np
import pytest
from scipy.io import loadmat

import tvar_jax as tv
from tests.dynamics.fits import auto, rotation, simulate, told_fit, wave
from tvar_jax import _dynamics, _prepare, datasets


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
        # The constant part has a column of its own, and a step between regimes may get another.
        assert time_rank <= fit.dynamics.time_rank <= time_rank + (time_rank > 1)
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
@pytest.mark.slow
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
def test_transform_gives_back_x_and_the_factors_are_orthonormal(dynamics):
    S = datasets.regimes(0, n_series=12, n_times=400).data
    fit = tv.fit(S, 4, order=2, dynamics=dynamics, sweeps=10)
    _, G, V, X = fit.params
    slices = G.reshape(4, X.shape[1], -1).swapaxes(0, 1).reshape(X.shape[1], -1)
    assert X.shape[1] > 1
    assert fit.loss.shape == (10,)
    assert fit.loss[-1] < fit.loss[0]
    np.testing.assert_allclose(fit.transform(S), X, atol=1e-7)
    np.testing.assert_allclose(V.T @ V, np.eye(V.shape[1]), atol=1e-12)
    np.testing.assert_allclose(slices @ slices.T, np.eye(X.shape[1]), atol=1e-12)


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
    found = _prepare.leading_amplitudes(S, _dynamics.examined(*S.shape, 1))
    assert _dynamics.choose_rank(*found, 1, len(S)) == rank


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


@pytest.mark.parametrize(("dynamics", "tolerance"), [("smooth", 0.15), ("switching", 0.03)])
@pytest.mark.slow
def test_a_clean_limit_cycle_whose_speed_doubles_is_not_called_constant(dynamics, tolerance):
    """A drift also follows the harmonic that the rank leaves out, so its periods waver."""
    phase = 2 * np.pi * np.cumsum(1 / np.repeat([30, 15], 50))
    patterns = np.random.default_rng(0).standard_normal((4, 2, 16))
    S = 3 + sum(
        pair.T @ [np.cos(k * phase), np.sin(k * phase)] / 3**k for k, pair in enumerate(patterns, 1)
    )
    periods = told_fit(S, 7, dynamics).spectrum().period[[25, 75]]
    slowest = np.where(periods < 100, periods, 0).max(axis=1)
    np.testing.assert_allclose(slowest, [30, 15], rtol=tolerance)


def test_a_season_that_an_upheaval_ended_is_not_echoed():
    random, t = np.random.default_rng(0), np.arange(500)
    season = np.tile(random.standard_normal((12, 100)), 5) * (t < 380)
    S = season + wave(2 * np.pi * t / 7, 12) + 0.1 * random.standard_normal(season.shape)
    assert auto(S[:, :370], rank=4).order > 100
    assert auto(S, rank=4).order < 100
