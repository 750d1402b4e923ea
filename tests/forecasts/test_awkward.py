"""Wild, sparse, short and gappy series: every answer is finite, or is a clear refusal."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, wave

CLEAN = wave(2 * np.pi * np.arange(425) / 25)
S = noisy(CLEAN, 0.1)[:, :400]


def _error(forecast):
    return np.sqrt(np.mean((forecast - CLEAN[:, 400:]) ** 2))


def _with(where, value=1e4):
    spoilt = S.copy()
    spoilt[where] = value
    return spoilt


@pytest.mark.parametrize(
    "where",
    [np.s_[0, 100:102], np.s_[2, 390:396], np.s_[:, 100], np.s_[1, [100, 103, 190, 244, 371]]],
)
def test_wild_runs_and_rows_are_named_and_spoil_nothing(where):
    with pytest.warns(UserWarning, match="Wild readings.* at time (100|390)"):
        fit = tv.fit(_with(where), dynamics="auto")
    assert_array_equal(~fit.settings["observed"], _with(where) != S)
    assert _error(fit.forecast(25)) < 1.2 * _error(auto(S).forecast(25))


def test_a_wild_reading_is_found_in_a_series_of_small_units():
    units = np.logspace(-3, 3, len(S))[:, None]
    with pytest.warns(UserWarning, match="Wild reading.* series 0 at time 100"):
        fit = tv.fit(units * _with(np.s_[0, 100]), dynamics="auto")
    assert _error(fit.forecast(25) / units) < 1.2 * _error(auto(units * S).forecast(25) / units)


def test_rare_counts_are_kept():
    assert auto(np.random.default_rng(0).poisson(0.005, (4, 400))).missing_share == 0


def test_a_running_total_is_not_forecast_to_fall(tmp_path):
    rates = 200 * np.exp(-(((np.arange(220) - np.linspace(70, 120, 6)[:, None]) / 25) ** 2))
    totals = np.random.default_rng(0).poisson(rates).cumsum(axis=1).astype(float)
    totals[5, 30] += 40
    auto(totals[:, :200]).save(tmp_path / "fit")
    fit = tv.load(tmp_path / "fit")
    for history in (None, totals):
        lower = fit.forecast_interval(20, history=history)[0]
        assert list(np.all(lower >= totals[:, 199:200], axis=1)) == [True] * 5 + [False]
    assert np.all(fit.one_step(totals[:, 200:])[:5] >= totals[:5, 199:-1])
    with pytest.warns(UserWarning, match="Wild reading"):
        assert fit.one_step(totals[:, 200:] + 1e7 * np.eye(6, 20, 15)).max() < 1.01 * totals.max()
    totals[0, -1] -= 1
    assert fit.forecast_interval(20, history=totals)[0][0].min() < totals[0, -1]


def test_first_sales_are_forecast_with_a_band():
    fit = auto(np.r_[np.zeros(55), 3, 5][None])
    lower, upper = fit.forecast_interval(6)
    assert np.all((lower >= 0) & (upper - lower > 2) & (upper < 100))


def test_the_likelihood_after_a_long_rest_counts_the_same_steps_in_any_unit():
    sales = np.r_[np.zeros(50), 3, 5, 4, 8, 7, 9][None]
    one, thousand = (auto(unit * sales, order=1).log_likelihood for unit in (1, 1000))
    assert (one - thousand) / np.log(1000) == pytest.approx(7)


def test_the_band_of_a_few_times_holds_the_doubt_about_the_model():
    random, covered = np.random.default_rng(0), []
    for T in (4, 5, 6) * 10:
        line = 30 - 0.5 * np.arange(T + 3) + random.normal(0, 0.3, (1, T + 3))
        lower, upper = auto(line[:, :T]).forecast_interval(3, 0.95)
        covered.append(lower[0, 2] <= line[0, -1] <= upper[0, 2])
    assert np.mean(covered) >= 0.8


def test_a_wave_is_found_though_nine_times_in_ten_are_missing():
    later, covered = noisy(CLEAN, 0.1)[:, 400:], []
    for seed in range(4):
        fit = auto(_with(np.s_[:, np.random.default_rng(seed).random(400) < 0.9], np.nan))
        assert fit.oscillations().period == pytest.approx([25], rel=0.01)
        lower, upper = fit.forecast_interval(25)
        covered.append((lower <= later) & (later <= upper))
    assert np.mean(covered) >= 0.8


def test_a_fit_under_jit_points_to_the_core():
    with pytest.raises(tv.InputError, match=r"Use core\.estimate"):
        jax.jit(tv.fit)(S)


def test_data_at_alternate_times_is_told_to_drop_the_others():
    with pytest.raises(tv.InputError, match="Drop the empty times"):
        auto(_with(np.s_[:, 1::2], np.nan))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("row", "gaps"),
    [
        (-2.0 * np.arange(45), ([6, 7, 8, 11, 13, 26, 31, 34, 38, 44], [14, 27, 29])),
        (2.0 ** np.arange(32), ([6, 7, 10, 11, 12, 17, 19, 20, 27], [8, 18, 24])),
    ],
)
def test_data_with_gaps_that_contradicts_an_exact_fit_has_a_finite_surprise(row, gaps):
    data = np.stack([row, row])
    data[0, gaps[0]] = data[1, gaps[1]] = np.nan
    assert np.isfinite(auto(data).surprise(data)).all()


def awkward(seed):
    """Series of one of several kinds, which are often short, and may have gaps."""
    random = np.random.default_rng(seed)
    shape = random.choice([1, 2, 5]), random.choice([2, 3, 4, 6, 9, 20, 45])
    times = np.arange(shape[1]) + np.zeros(shape)
    data = (
        random.poisson(0.1, shape),
        np.full(shape, random.integers(-1, 3)),
        random.integers(0, 3, shape),
        times >= shape[1] - 2,
        (-1) ** times * (times > random.integers(shape[1])),
        times * random.integers(-2, 3, (shape[0], 1)),
        random.standard_cauchy(shape) * 10.0 ** random.integers(-40, 40),
        2.0**times,
    )[seed % 8]
    return np.where(random.random(shape) < random.choice([0, 0, 0.2, 0.6]), np.nan, data)


def answers(fit, data):
    """Each as a function. Series with no value are NaN in the first few, which have a row each."""
    kept, first = ~np.isnan(data).all(axis=1), np.isnan(data).all(axis=1).argmin()
    return {
        "modes": lambda: fit.spatial_modes[kept],
        "fitted": lambda: fit.fitted()[kept],
        "impute": lambda: fit.impute(data)[kept],
        "forecast": lambda: fit.forecast(3)[kept],
        "interval": lambda: np.array(fit.forecast_interval(3, history=data))[:, kept],
        "simulate": lambda: fit.simulate(3, 2)[:, kept],
        "one_step": lambda: fit.one_step(data)[kept],
        "update": lambda: fit.update(data).forecast(2)[kept],
        "response": lambda: np.array(fit.response(first, 3))[:, kept],
        "shares": lambda: np.r_[fit.variance_share, fit.loss, fit.amplitudes.ravel()],
        "transform": lambda: fit.transform(data),
        "likelihood": lambda: fit.log_likelihood,
        "spectrum": lambda: fit.spectrum().eigenvalues,
        "oscillations": lambda: fit.oscillations().table(),
        "regimes": lambda: fit.regimes()[["start", "end", "kind"]],
        "probability": fit.change_probability,
        "surprise": lambda: fit.surprise(data)[~np.isnan(data).all(axis=0)],
        "backtest": lambda: fit.backtest(data, 1),
        "coefficient": lambda: fit.coefficient(first, first),
        "influence": fit.influence,
        "connectedness": fit.connectedness,
        "constancy": lambda: fit.test_constancy().pvalue,
        "causality": lambda: fit.test_causality(first, first).pvalue,
        "whiteness": lambda: fit.test_whiteness().pvalue,
        "summary": lambda: len(repr(fit)),
    }


@pytest.mark.parametrize("seed", [*range(16), 91, 306])
def test_every_answer_is_finite_but_for_tests_of_too_few_times(seed):
    data, refused = awkward(seed), set()
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", UserWarning)
        fit = tv.fit(data, dynamics="auto")
        for name, answer in answers(fit, data).items():
            try:
                assert np.isfinite(np.asarray(answer())).all(), name
            except tv.InputError:
                refused.add(name)
    assert refused <= ({"constancy", "causality", "whiteness"} if data.shape[1] < 45 else set())
