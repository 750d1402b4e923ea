"""Forecasts from newer data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, told_fit, wave

T = 400
CLEAN = 5 + wave(2 * np.pi * np.arange(800) / 20) + np.cos(np.arange(800) / 1.3)
S = noisy(CLEAN, 0.05)
TABLE = pd.DataFrame(S.T, pd.date_range("2020", periods=800), list("abcdef"))


@pytest.fixture(scope="module")
def bare():
    return auto(S[:, :T])


@pytest.fixture(scope="module")
def dated():
    return auto(TABLE[:T])


def test_the_fitted_data_as_history_gives_the_fits_own_forecast(bare):
    assert_allclose(bare.forecast(9, history=S[:, :T]), bare.forecast(9))
    assert_allclose(bare.forecast_interval(9, history=S[:, :T]), bare.forecast_interval(9))


@pytest.mark.parametrize(("start", "stop"), [(T, T + 1), (T - 5, T + 3), (T, T + 30), (150, 700)])
def test_a_history_may_follow_or_overlap_with_or_without_labels(bare, dated, start, stop):
    expected = bare.forecast(9, history=S[:, :stop])
    assert_allclose(expected, CLEAN[:, stop : stop + 9], atol=0.12)
    assert_allclose(bare.forecast(9, history=S[:, start:stop]), expected)
    found = dated.forecast(9, history=TABLE[start:stop][list("fedcba")])
    assert found.index.equals(TABLE.index[stop : stop + 9])
    assert_allclose(found[list("abcdef")].T, expected)


@pytest.mark.parametrize("start", [0, 200, T + 7])
def test_a_short_history_far_from_the_fits_end_is_joined_to_what_the_fit_knows(dated, start):
    stop = max(start + 3, 150)
    found = dated.forecast(9, history=TABLE[start:stop])
    assert_allclose(found.T, CLEAN[:, stop : stop + 9], atol=0.15)


def test_a_history_may_have_gaps_and_end_in_one(bare):
    holed = np.where(np.random.default_rng(0).random((6, 600)) < 0.2, np.nan, S[:, :600])
    holed[:, -4:] = np.nan
    assert_allclose(bare.forecast(9, history=holed), CLEAN[:, 600:609], atol=0.15)
    assert_allclose(
        bare.forecast(9, history=holed), bare.forecast(13, history=holed[:, :-4])[:, 4:]
    )


def test_a_history_at_a_new_level_is_not_drawn_back_to_the_old_one(bare):
    levels = np.array([[40], [0], [0], [-25], [0], [90]])
    assert_allclose(
        bare.forecast(50, history=S[:, :600] + levels), CLEAN[:, 600:650] + levels, atol=0.3
    )


def test_nothing_is_compiled_for_a_new_length(bare, traces):
    holed = S.copy()
    holed[0, ::9] = np.nan
    bare.forecast_interval(5, history=holed[:, :500])
    traces.clear()
    for steps, history in enumerate([S[:, :450], S[:, T:417], holed[:, :611], holed[:, T:431]], 1):
        bare.forecast(steps, history=history)
        bare.forecast_interval(steps, history=history)
    assert not traces


def test_nothing_leaks_from_a_later_history_or_from_under_a_mask(bare):
    gaps = np.random.default_rng(0).random((6, 500)) < 0.1
    before = bare.forecast_interval(9, history=np.where(gaps, np.nan, S[:, :500]))
    bare.forecast(9, history=3 * S)
    masked = np.ma.array(np.where(gaps, 1e9, S[:, :500]), mask=gaps)
    assert_array_equal(bare.forecast_interval(9, history=masked), before)


def test_one_step_begins_as_the_forecast_and_keeps_to_it_through_a_gap(bare):
    new = np.full((6, 6), np.nan)
    new[:, -1] = S[:, T + 5]
    assert_allclose(bare.one_step(new), bare.forecast(6))


def test_a_record_too_short_for_a_backtest_takes_a_history_too():
    waves = wave(0.5 * np.arange(40))
    fit = told_fit(waves[:, :14], 2, "smooth")
    assert "forecast" not in repr(fit)
    assert_allclose(fit.forecast(5, history=waves[:, 20:35]), waves[:, 35:], atol=1e-3)
    assert_allclose(fit.forecast_interval(5, history=waves[:, :35])[0], waves[:, 35:], atol=0.02)


def test_a_history_of_other_series_or_of_no_values_is_refused(dated):
    with pytest.raises(tv.InputError, match="'f' missing"):
        dated.forecast(3, history=TABLE.drop(columns="f"))
    with pytest.raises(tv.InputError, match="Every value of the history is missing"):
        dated.forecast(3, history=TABLE * np.nan)
