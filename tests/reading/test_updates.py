"""Going on with new data: `update`, `surprise` and `simulate`."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from comparison.coefficients import system
from scipy.stats import chi2

import tvar_jax as tv
from tvar_jax.core._surprise import log_tail

T = 400
DAYS = pd.date_range("2020", periods=1400, name="day")


@functools.cache
def case():
    data = pd.DataFrame(10 + system(0, 0.6, 3, T=1400)[0].T, DAYS, list("abc"))
    return data, tv.fit(data[:T], 3, 2, dynamics="smooth", center=True)


def same(first, second):
    for name in ("amplitudes", "temporal_modes"):
        pd.testing.assert_frame_equal(
            getattr(first, name), getattr(second, name), atol=1e-9, check_freq=False
        )
    np.testing.assert_allclose(first.forecast_interval(5), second.forecast_interval(5), atol=1e-9)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, rel=1e-9)
    assert first.missing_share == second.missing_share


@pytest.mark.filterwarnings("ignore:Wild reading")
def test_pieces_equal_the_whole_through_gaps_spikes_and_saving(tmp_path):
    data, fit = case()
    new = data[T:600].mask(np.random.default_rng(0).random((200, 3)) < 0.1)
    new.iloc[8:13] = np.nan
    new.iloc[30, 1], new.iloc[60:, 2] = 500, new.iloc[60:, 2] + 80
    pieces = fit
    for part in np.split(np.arange(200), [1, 2, 10, 11, 30, 31, 60, 61, 62]):
        pieces.update(new.iloc[part]).save(tmp_path / "fit.npz")
        pieces = tv.load(tmp_path / "fit.npz")
    same(pieces, fit.update(new))
    assert len(fit.amplitudes) == T
    assert pieces.settings["observed"][:2, T + 30].tolist() == [True, False]


def test_times_are_placed_by_their_labels():
    data, fit = case()
    same(fit.update(data[100:450]), fit.update(data[T:450]))
    same(
        fit.update(data[T + 5 : 450]),
        fit.update(data[T:450].mask(data[T:450].index.to_series() < DAYS[T + 5], axis=0)),
    )
    same(fit.update(data.iloc[T]), fit.update(data[T : T + 1][["c", "a", "b"]]))
    same(fit.update(data[T:410].to_numpy()), fit.update(data[T:410]))
    same(fit.update(data[:410].to_numpy()), fit.update(data[T:410]))
    assert len(fit.update(data[7:8].to_numpy()).amplitudes) == T + 1
    same(fit.update(data[:T]), fit)
    assert fit.update(data[T:450]).forecast(1).index[0] == DAYS[450]
    with pytest.warns(UserWarning, match="other values.*'a' at time 2021-02-02"):
        fit.update(data[T - 5 : 410] + 1)


def test_an_updated_fit_forecasts_as_the_filter_does_and_answers_all_else():
    data, fit = case()
    newer = fit.update(data[T:500])
    predicted = fit.one_step(data[T:510])
    np.testing.assert_allclose(newer.forecast(1), predicted[100:101], atol=1e-9)
    np.testing.assert_allclose(newer.one_step(data[500:510]), predicted[100:], atol=1e-9)
    np.testing.assert_allclose(newer.surprise(data[500:510]), fit.surprise(data[T:510])[100:])
    true = system(0, 0.6, 3, T=1400)[1][:, 0, 1]
    band = newer.coefficient("b", "a").iloc[-1]
    assert band["lower"] < true[499] < band["upper"]
    assert band["estimate"] > fit.coefficient("b", "a")["estimate"].iloc[-1] + 0.3
    assert newer.fitted().index.equals(data.index[2:500])
    assert "500 times" in repr(newer)


def test_a_constant_operator_goes_on_towards_that_of_all_the_data():
    S = system(1, T=500)[0]
    first, whole = (tv.fit(part, 3, dynamics=tv.Constant(ridge=0)) for part in (S[:, :60], S))

    def weights(fit):
        return np.array([fit.coefficient(j, i)["estimate"].iloc[0] for i, j in np.ndindex(3, 3)])

    assert np.abs(weights(first) - weights(whole)).max() > 0.1
    np.testing.assert_allclose(weights(first.update(S[:, 60:])), weights(whole), atol=0.02)


def test_a_run_of_updates_and_forecasts_compiles_nothing(traces):
    data, fit = case()
    for day in range(T, 530):
        fit = fit.update(data[day : day + 1])
        fit.forecast(3)
        if day == T:
            traces.clear()
    assert not traces


def test_other_containers_and_labels_go_on():
    data, fit = case()
    expected = fit.update(data[T:420]).forecast(2).to_numpy()
    field = xr.DataArray(data, dims=("time", "site"))
    named = data.set_axis([f"run {k * 7919 % 1400}x" for k in range(1400)])
    for whole, start in ((field, 390), (named, 390), (data.reset_index(drop=True), 390)):
        newer = tv.fit(whole[:T], 3, 2, dynamics="smooth", center=True).update(whole[start:420])
        np.testing.assert_allclose(newer.forecast(2), expected, atol=1e-9)
        assert len(newer.update(whole[410:425]).amplitudes) == 425
    stamps = DAYS + pd.to_timedelta(np.random.default_rng(0).integers(60, size=1400), "s")
    logged = data.set_axis(stamps)
    newer = tv.fit(logged[:T], 3, 2, dynamics="smooth", center=True).update(logged[T:420])
    assert newer.amplitudes.index.equals(stamps[:420])


def test_surprise_is_rare_under_the_model_and_large_at_a_fault():
    data, fit = case()
    assert 0.003 < np.mean(fit.surprise(data[T:]) > 2) < 0.025
    new = data[T:450].copy()
    new.iloc[10], new.iloc[20, 0], new.iloc[40, 1] = np.nan, 18, 1e4
    with pytest.warns(UserWarning, match="Wild reading"):
        found = fit.surprise(new)
    assert found.index.equals(new.index)
    assert found.isna().sum() == found.isna().iloc[10] == 1
    assert 6 < found.iloc[20] < found.iloc[40] < np.inf


def test_the_tail_of_the_chi_squared_law_is_scipys(x64):
    squares, counts = np.array([0.5, 9, 200, 900, 700.0]), np.array([1, 3, 3, 12, 265.0])
    np.testing.assert_allclose(log_tail(squares, counts), chi2.logsf(squares, counts), rtol=1e-3)


def test_draws_have_the_quantiles_of_the_bands_and_vary_together():
    data, fit = case()
    drawn = fit.simulate(6, 3000, history=data[:450])
    assert drawn.index.names == ["draw", "day"]
    lower, upper = fit.forecast_interval(6, 0.8, history=data[:450])
    for share, end in ((0.1, lower), (0.9, upper)):
        assert (
            (drawn.groupby("day").quantile(share) - end) / (upper - lower)
        ).abs().max().max() < 0.05
    values = drawn.to_numpy().reshape(3000, 6, 3)
    assert np.corrcoef(values[:, 0, 0], values[:, 0, 1])[0, 1] == pytest.approx(0.29, abs=0.12)
    assert np.corrcoef(values[:, 4, 0], values[:, 5, 0])[0, 1] > 0.25
    np.testing.assert_array_equal(fit.simulate(6, 2, history=data[:450]), drawn[:12])
    assert not np.allclose(fit.simulate(6, 2, seed=1, history=data[:450]), drawn[:12])


def test_the_taxis_are_surprised_by_march_2020(data_folder):
    data = tv.datasets.nyc_taxi()
    found = tv.fit(data[:"2019"], dynamics="auto").surprise(data["2020":"2020-03-16"])
    assert found["2020-03-10":].max() > 4 > found["2020-02"].max()
