"""A penalised fit is the core's model, and gives that model's answers."""

import warnings

import dask.array as da
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.dynamics.fits import auto, told_fit
from tests.forecasts.samples import driven
from tvar_jax import core, datasets

pytestmark = pytest.mark.usefixtures("x64")

S = datasets.drift(0, n_series=10, n_times=300).data + 5
HOLED = np.where(np.random.default_rng(0).random(S.shape) < 0.1, np.nan, S)
HOLED[:, 100:104] = np.nan
WIDE = datasets.drift(0, n_series=150, n_times=300).data


def _assert_same(found, expected):
    for (path, a), b in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        assert_allclose(a, b, rtol=1e-6, atol=1e-8, err_msg=jax.tree_util.keystr(path))


@pytest.fixture(scope="module")
def fit():
    return tv.fit(HOLED, 4, 2, dynamics="smooth", center=True, bounds=None)


@pytest.mark.parametrize(
    ("data", "whole", "settings"),
    [
        pytest.param(
            HOLED,
            HOLED,
            {"dynamics": "smooth", "center": True, "standardize": True},
            marks=pytest.mark.slow,
        ),
        (np.split(S, 3, axis=1), S, {"dynamics": tv.Switching(0.1), "trial_axis": 0}),
        (da.from_array(WIDE[:, :140], (50, 140)), WIDE[:, :140], {"dynamics": tv.Constant(0.01)}),
    ],
    ids=["gaps", "trials", "streamed"],
)
def test_the_core_gives_the_fits_model_again_from_its_settings(data, whole, settings):
    fit = tv.fit(data, 3, 2, **settings)
    model = core.estimate(whole, **fit.settings)
    _assert_same(model, fit.model)
    assert fit.log_likelihood == pytest.approx(float(model.log_likelihood))
    _assert_same(fit.model.params, fit.params)


def test_the_core_forecasts_as_the_fit_does(fit):
    found = core.forecast(fit.model, HOLED, 7, observed=fit.settings["observed"])
    assert_allclose(found, fit.forecast(7), rtol=1e-9)


def _answers(fit):
    lower, upper = fit.forecast_interval(3)
    found = fit.forecast(3), upper - lower, fit.one_step(S[:, :5]), fit.impute(HOLED), fit.fitted()
    return *found, fit.spectrum().eigenvalues, fit.temporal_modes


@pytest.mark.parametrize("name", ["G", "X"])
def test_every_answer_moves_with_the_operator(fit, name):
    part = getattr(fit.model, name)
    other = fit.model._replace(**{name: part + 0.1 * np.random.default_rng(0).random(part.shape)})
    before, after = (_answers(tv.Fit.from_model(each, HOLED)) for each in (fit.model, other))
    for old, new in zip(before, after, strict=True):
        assert np.abs(new - old).max() > 1e-3


def test_a_model_comes_back_as_a_fit_with_labels_that_can_be_saved(fit, tmp_path):
    table = pd.DataFrame(HOLED.T, pd.date_range("2020", periods=300), list("abcdefghij"))
    tv.Fit.from_model(jax.device_put(fit.model), table).save(tmp_path / "fit.npz")
    found = tv.load(tmp_path / "fit.npz")
    assert (found.dynamics, found.log_likelihood) == (fit.dynamics, fit.log_likelihood)
    assert found.forecast(2).index[0] == pd.Timestamp("2020-10-27")
    assert_allclose(found.forecast(2).T, fit.forecast(2))
    assert_allclose(found.impute(table).T, fit.impute(HOLED))
    assert_allclose(found.amplitudes, fit.amplitudes, atol=1e-6)


def test_a_model_of_other_data_is_refused(fit):
    for model, data, message in [
        (fit.model, S[:, 1:], "300 times, but the data has 10 series with values and 299"),
        (fit.params, S, "Give a Model"),
        (jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit.model), S, "a batch of models"),
        (fit.model._replace(G=fit.model.G * np.nan), S, "not finite"),
    ]:
        with pytest.raises(tv.InputError, match=message):
            tv.Fit.from_model(model, data)


@pytest.mark.parametrize("name", ["model", "settings", "log_likelihood"])
def test_the_papers_fit_has_no_model(name):
    with warnings.catch_warnings(action="ignore"):
        free = tv.fit(S, 3)
    with pytest.raises(tv.InputError, match="dynamics='free'"):
        getattr(free, name)


def test_a_traced_fit_points_to_the_core():
    with pytest.raises(tv.InputError, match=r"core\.estimate"):
        jax.jit(tv.fit)(S)


def test_constant_dynamics_with_no_ridge_are_least_squares():
    few = S[:4]
    fit = tv.fit(few, 4, 2, dynamics=tv.Constant(ridge=0), center=True)
    past = np.vstack([few[:, 1:-1], few[:, :-2], np.ones(298)])
    expected = np.linalg.lstsq(past.T, few[:, 2:].T)[0].T @ past
    assert_allclose(fit.fitted(), expected, atol=1e-7)
    assert fit.dynamics == tv.Constant(ridge=0)
    assert "constant dynamics" in repr(fit)


def test_a_backtest_scores_the_forecasts_from_each_origin():
    data = driven(0, 230)
    data[2, 211] = np.nan
    fit, origins = told_fit(data[:, :200], 2, "smooth"), range(200, 228)
    truth = np.array([data[:, at : at + 3] for at in origins])
    ours = np.array([fit.forecast(3, history=data[:, :at]) for at in origins])
    lower, upper = np.swapaxes(
        [fit.forecast_interval(3, history=data[:, :at]) for at in origins], 0, 1
    )
    table = fit.backtest(data[:, 200:], 3)
    assert_array_equal(table.index, [1, 2, 3])
    assert_allclose(
        table["error"], np.sqrt(np.nanmean((ours - truth) ** 2, axis=(0, 1))), rtol=1e-4
    )
    covered = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
    assert_allclose(table["coverage"], np.nanmean(covered, axis=(0, 1)), atol=0.005)
    last = np.array([data[:, [at - 1]] for at in origins])
    expected = np.sqrt(np.nanmean((last - truth) ** 2, axis=(0, 1)))
    assert_allclose(table["last_value"], expected, rtol=0.01)
    with pytest.raises(tv.InputError, match="needs as many new times"):
        fit.backtest(data[:, 200:], 31)


@pytest.mark.slow
def test_a_series_that_leaves_its_range_is_named_and_spoils_no_other():
    random = np.random.default_rng(0)
    calm = (random.normal(size=(12, 3)) @ random.normal(size=(3, 340))).cumsum(axis=1)
    calm += random.normal(size=calm.shape).cumsum(axis=1)
    fit, away = auto(calm[:, :300]), calm.copy()
    away[0, 305:] += 200 * calm[0, :300].std()
    with pytest.warns(UserWarning, match="far outside the range that was fitted, in series 0"):
        found = fit.forecast(10, history=away[:, :330])
    errors = [
        np.mean((each - calm[:, 330:])[1:] ** 2)
        for each in (found, fit.forecast(10, calm[:, :330]))
    ]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.slow
def test_short_random_walks_are_forecast_by_their_last_values():
    """For a true walk, the error beyond the last value's is the squared distance from it."""
    excess = []
    for seed in range(100, 116):
        walks = np.random.default_rng(seed).normal(size=(16, 100)).cumsum(axis=1)
        with warnings.catch_warnings(action="ignore"):
            excess.append(np.mean((auto(walks, rank=4).forecast(20) - walks[:, -1:]) ** 2))
    assert np.mean(excess) < 0.03 * np.mean(np.arange(1, 21))


def test_a_growing_window_compiles_nothing(traces):
    data = driven(0, 500)
    auto(data[:, :400]).forecast_interval(5)
    traces.clear()
    for times in (401, 450, 500):
        auto(data[:, :times]).forecast_interval(5)
    assert not traces
