"""Spectra, forecasts, intervals and bridged gaps."""

import numpy as np
import pytest

import tvar_jax as tv
from tests.dynamics.fits import rotation, simulate, told_fit, wave
from tvar_jax import datasets


def test_eigenvalues_are_the_nonzero_ones_of_the_full_companion_matrix():
    fit = told_fit(datasets.drift(0, n_series=5, n_times=300).data, 2, tv.Smooth(1.0, 0.01, 3), 3)
    W, G, V, X = fit.params
    for x, found in zip(X[::90], fit.spectrum().eigenvalues[::90], strict=True):
        full = np.linalg.eigvals(np.vstack([W @ G @ np.kron(x[:, None], V.T), np.eye(10, 15)]))
        expected = sorted(full, key=lambda value: (-abs(value), -value.imag))[:6]
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_forecast_continues_the_last_regime():
    S = wave(np.where(np.arange(130) < 60, 0.2, 0.5).cumsum())
    future = told_fit(S[:, :120], 2, "switching").forecast(10)
    np.testing.assert_allclose(future, S[:, 120:], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_only_a_long_forecast_from_an_unstable_operator_warns():
    fit = told_fit(np.outer([1, 2], 1.02 ** np.arange(60)), 1, "smooth")
    fit.forecast(10)
    with pytest.warns(UserWarning, match=r"unstable.*1\.0200.*every 35\.0 steps"):
        fit.forecast(100)


def test_intervals_cover_as_often_as_they_say():
    covered = []
    for seed in range(8):
        S = datasets.constant(seed, n_series=12, n_times=400).data
        fit = told_fit(S[:, :300], 4, tv.Switching(1.0, 1e-4))
        for end in range(300, 400, 10):
            (lower, upper), truth = (
                fit.forecast_interval(5, history=S[:, :end]),
                S[:, end : end + 5],
            )
            covered.append(np.mean((lower < truth) & (truth < upper), axis=0))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.045)


def test_intervals_follow_the_recent_noise_level():
    S = datasets.constant(0, n_series=12, n_times=1000).data
    quiet = S / np.where(np.arange(1000) < 500, 1, 10)
    widths = []
    for data in (S, quiet):
        fit = told_fit(data[:, :800], 4, tv.Switching(1.0, 1e-4))
        bands = [fit.forecast_interval(5, history=data[:, :end]) for end in range(800, 1000, 20)]
        widths.append(np.ptp(bands, axis=1).mean())
    assert widths[0] / widths[1] == pytest.approx(10, rel=0.15)


@pytest.fixture(scope="module")
def filtered():
    """Predict `new` after 250 times of one regime. The operator switches 60 times into it."""
    S = datasets.regimes(0, n_series=12).data
    return S[:, 250:600], told_fit(S[:, :250], 4, "switching").one_step


def test_one_step_adapts_to_a_switch_that_the_fit_never_saw(filtered):
    new, predict = filtered
    system = datasets.regimes(0, n_series=12)
    ideal = np.transpose([system.operator(t) @ system.data[:, t] for t in range(350, 599)])
    error = np.linalg.norm((predict(new) - new)[:, 101:])
    assert error < 1.1 * np.linalg.norm(ideal - new[:, 101:])


@pytest.mark.parametrize("replacement", [1e6, np.nan])
def test_altering_the_future_leaves_the_past_unchanged(filtered, replacement):
    new, predict = filtered
    altered = new.copy()
    altered[:, 100:] = replacement
    before, after = predict(new), predict(altered)
    np.testing.assert_array_equal(after[:, :101], before[:, :101])
    assert np.isfinite(after).all()
    assert not np.allclose(after[:, 101], before[:, 101])


def test_one_step_infers_missing_series_from_the_others(filtered):
    new, predict = filtered
    holed = np.where(np.random.default_rng(0).random(new.shape) < 0.2, np.nan, new)
    assert np.linalg.norm(predict(holed) - new) < 1.1 * np.linalg.norm(predict(new) - new)


def test_one_step_beats_a_ridge_var_on_the_taxis_pandemic_years(data_folder):
    S = datasets.nyc_taxi().to_numpy().T / 1e4
    past, future = S[:, :2922], S[:, 2922:]
    predicted = told_fit(past, 8, "smooth", order=8).one_step(future)
    assert np.linalg.norm(predicted - future) < 0.135 * np.linalg.norm(future)


def test_series_that_share_nearly_all_their_noise_fill_each_others_gaps():
    random = np.random.default_rng(0)
    S = simulate([0.95 * rotation(0.5)], random.normal(size=(80, 2)), 1e-4, 6)
    holed = np.where(random.random(S.shape) < 0.15, np.nan, S)
    np.testing.assert_allclose(told_fit(holed, 2, "smooth", 2).impute(holed), S, atol=2e-3)


@pytest.mark.parametrize("start", [20, 30])
def test_gaps_are_bridged_along_the_oscillation(start):
    S = wave(0.5 * np.arange(80))
    observed = ~np.isin(np.arange(80), [0, *range(start, start + 15), 79])
    fit = told_fit(S, 2, "smooth", order=2, observed=observed)
    found = fit.impute(np.where(observed, S, np.nan))
    np.testing.assert_allclose(found, S, atol=1e-4)
    np.testing.assert_array_equal(found[:, observed], S[:, observed])
