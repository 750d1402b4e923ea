"""Forecasts and intervals on series whose best forecast is known, and on measured data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, told_fit, wave
from tests.forecasts.samples import counts, driven, walks
from tvar_jax import _dynamics


def _mse(errors):
    return np.mean(np.square(errors))


def _covered(fit, truth, **options):
    lower, upper = fit.forecast_interval(truth.shape[1], **options)
    return (lower <= truth) & (truth <= upper)


@pytest.mark.parametrize("dynamics", ["smooth", "switching"])
def test_random_walks_continue_from_their_last_values_within_honest_bands(dynamics):
    first, whole, last, covered = [], [], [], []
    for seed in range(8):
        S = walks(seed, 400)
        fit = told_fit(S[:, :200], 2, dynamics)
        for end in range(200, 400, 20):
            future = S[:, end : end + 20]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "On held-out")
                errors = fit.forecast(20, history=S[:, :end]) - future
                covered.append(_covered(fit, future, history=S[:, :end]))
            first.append(errors[:, 0]), whole.append(errors), last.append(future - S[:, [end - 1]])
    assert _mse(first) == pytest.approx(1, abs=0.12)
    assert _mse(whole) < 1.08 * _mse(last)
    assert 0.85 < np.mean(covered) < 0.95


def test_no_interval_of_a_cumulative_count_lies_below_todays():
    random = np.random.default_rng(0)
    rates = random.uniform(5, 500, (40, 1)) * np.exp(walks(1, 150, 40) / 10 - 10)
    S = random.poisson(rates).cumsum(axis=1)
    assert (told_fit(S, 4, "smooth").forecast_interval(1)[1][:, 0] >= S[:, -1]).all()


def test_centring_does_not_harm_a_growing_season():
    t = np.arange(144)
    S = noisy(np.exp(0.01 * t) * (1 + 0.2 * np.sin(2 * np.pi * t / 12))[None], 0.03)
    fits = told_fit(S[:, :120], 1, "smooth", 13), auto(S[:, :120])
    plain, centred = (_mse(fit.forecast(24) - S[:, 120:]) for fit in fits)
    assert centred < 1.3 * plain < 0.3 * _mse(S[:, 120:] - S[:, [119]])


def test_a_long_forecast_neither_echoes_a_leap_nor_explodes():
    t = np.arange(600)
    S = noisy(wave(2 * np.pi * t / 20) + 10 * (t >= 400), 0.1)
    future = auto(S).forecast(5000)
    assert np.abs(future[:, :200] - 10).max() < 2
    assert S.min() < future.min() < future.max() < S.max()


def test_intervals_are_as_wide_as_each_series_own_errors():
    sizes = np.array([1, 1, 1, 1, 1, 8])[:, None]
    S = 30 * wave(0.3 * np.arange(600)) + sizes * noisy(np.zeros((6, 600)), 1)
    lower, upper = auto(S).forecast_interval(10)
    assert_allclose((upper - lower).mean(axis=1) / 2, 1.645 * sizes[:, 0], rtol=0.3)


def test_series_outside_the_backtests_sample_get_honest_bands_too():
    sizes = np.geomspace(1, 20, 500)[:, None]
    S = sizes * (walks(0, 260, 500) - 100)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On held-out")
        covered = _covered(told_fit(S[:, :250], 3, "smooth"), S[:, 250:])
    assert_allclose(covered.reshape(2, -1).mean(axis=1), 0.9, atol=0.06)


@pytest.mark.parametrize("n_series", [10**4, 10**5, 10**6, 10**7])
def test_on_a_huge_grid_the_automatic_order_keeps_few_last_times(n_series):
    order = _dynamics.longest_order(n_series, np.array([10_000]))
    assert 8 <= order <= max(2**23 / n_series, 8)


def test_the_summary_gives_the_held_out_error_beside_the_last_values():
    S = noisy(np.zeros((8, 500)), 1)
    fit = auto(S)
    assert fit._state.held_out.record(1) == pytest.approx((1, np.sqrt(2)), rel=0.05)
    assert "(the last value's): 1 (1.4) over 1 step" in repr(fit)


def test_a_forecast_that_lost_to_the_last_value_says_so():
    fit = auto(driven(0))
    trial = fit._state.held_out
    beaten = fit._state._replace(held_out=trial._replace(errors=trial.errors[::-1]))
    fit = tv.Fit(beaten, fit._layout)
    assert "repeating the last value forecasts better" in repr(fit)
    with pytest.warns(UserWarning, match="repeating the last value did better.*over 5 steps"):
        fit.forecast(5)


def test_counts_get_no_negative_forecast_or_bound_unless_that_is_asked_for():
    S = counts(0)
    fit, free = auto(S), auto(S, bounds=None)
    assert free.forecast_interval(25)[0].min() < 0
    assert_array_equal(fit.forecast_interval(25), np.maximum(free.forecast_interval(25), 0))
    assert min(fit.forecast(25).min(), fit.one_step(counts(1)).min()) >= 0
    # The floor was only a guess, which newer data can refute.
    assert fit.forecast(25, history=S - 50).max() < 0


def test_given_bounds_hold_and_data_beyond_them_is_named():
    with pytest.warns(UserWarning, match="beyond the bounds -inf and 8"):
        fit = auto(counts(0), bounds=(None, 8))
    assert fit.forecast(25).max() == fit.forecast_interval(25)[1].max() == 8


@pytest.mark.parametrize("bounds", [0, (1, 0), (0, 1, 2), "none", (np.nan, 1), ("0", 1)])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(tv.InputError, match=r"Give \(low, high\)"):
        auto(counts(0), bounds=bounds)


@pytest.mark.parametrize("time", [199, 170])
def test_one_wild_reading_is_named_and_spoils_nothing(time):
    S = driven(0, 220)
    wild, clean = S[:, :200].copy(), told_fit(S[:, :200], 2, "smooth")
    wild[3, time] += 50 * S.std()
    expected = clean.forecast(20)
    with pytest.warns(UserWarning, match=f"Wild reading.*series 3 at time {time}"):
        fit = told_fit(wild, 2, "smooth")
    with pytest.warns(UserWarning, match=f"series 3 at time {time}"):
        later = clean.forecast(20, history=wild)
    for found in (fit.forecast(20), later):
        assert _mse(found - expected) < 0.02 * _mse(expected - S[:, 200:])
    assert_array_equal(fit.impute(wild), wild)
    assert_allclose(fit.transform(wild), fit.temporal_modes, atol=1e-3)


def test_one_step_passes_over_a_wild_reading_and_follows_a_lasting_leap():
    S = driven(0, 260)
    fit, new = told_fit(S[:, :200], 2, "smooth"), S[:, 200:].copy()
    new[3, 20] += 300
    with pytest.warns(UserWarning, match="series 3 at time 20"):
        assert _mse(fit.one_step(new) - S[:, 200:]) < 1.05 * _mse(
            fit.one_step(S[:, 200:]) - S[:, 200:]
        )
    new[3, 21:] += 300
    with pytest.warns(UserWarning, match="series 3 at time 20"):
        assert_allclose(fit.one_step(new)[3, -3:], new[3, -3:], rtol=0.05)


@pytest.mark.parametrize("where", [np.s_[3, 10::35], np.s_[3, 100:]])
def test_spikes_that_keep_time_and_lasting_leaps_are_not_wild(where):
    S = driven(0)
    S[where] += 300
    with warnings.catch_warnings(action="error"):
        assert told_fit(S, 3, "smooth").missing_share == 0


def test_business_hours_go_on_from_friday_evening_to_monday_morning(tmp_path):
    hours = pd.date_range("2024-01-01 09:00", periods=203, freq="bh")
    told_fit(pd.DataFrame(driven(0).T, hours[:200]), 2, "smooth").save(tmp_path / "f")
    assert tv.load(tmp_path / "f").forecast(3).index.equals(hours[200:])


def test_measured_data_is_forecast_as_well_as_by_the_simple_methods(data_folder, monkeypatch):
    monkeypatch.syspath_prepend("scripts")
    from comparison import horizons

    found = horizons.score(next(task for task in horizons.tasks() if "influenza" in task.name))
    ours, *simple = found.errors.values()
    assert ours < 1.08 * min(simple)
    assert found.first_step < 1.05
    assert 0.84 < found.coverage["tvar_jax"] < 0.96
