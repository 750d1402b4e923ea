"""Outside inputs, in every container and through every answer."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from comparison.monitoring import EFFECT, driven, response_error

import tvar_jax as tv

T, DELAY = 480, 3
DAYS = pd.date_range("2020", periods=600, name="day")


def fit_of(data, inputs, **settings):
    return tv.fit(data, 3, dynamics="constant", inputs=inputs, **settings)


@functools.cache
def case():
    S, u, _ = driven(0, DELAY)
    data, heat = pd.DataFrame(S.T, DAYS, list("abc")), pd.Series(20 + 4 * u, DAYS, name="heat")
    return data, heat, fit_of(data[:T], heat)


def test_a_delayed_response_is_recovered_with_no_other_setting():
    S, u, _ = driven(1, delay=7, T=T)
    fit = tv.fit(S, dynamics="auto", inputs=u)
    assert response_error(fit.response("input_0", 12).estimate / u.std(), 7) < 0.1


def test_an_inputs_weights_are_in_its_own_unit_and_have_bands():
    _, _, fit = case()
    for lag, true in ((0, 0), (DELAY, EFFECT[1] / 4)):
        band = fit.coefficient("heat", "b", lag, level=0.999).iloc[-1]
        assert band["lower"] < true < band["upper"] < band["lower"] + 0.06
    assert fit.test_causality("heat", "a").pvalue < 1e-6 < 0.01 < fit.test_causality(3, "c").pvalue
    assert "heat" in repr(fit)


def test_an_effect_that_drifts_is_followed():
    S, u, gain = driven(0, swing=0.5, T=T)
    band = tv.fit(S, 3, dynamics="smooth", inputs=u).coefficient("input_0", 0, DELAY)
    assert np.sqrt(np.mean((band["estimate"] - gain[1:]) ** 2)) < 0.1


def test_every_container_gives_one_fit():
    data, heat, fit = case()
    expected, past = fit.forecast(5, inputs=heat).to_numpy(), data[:T]
    values, future = heat.to_numpy()[:T], heat.to_numpy()[T : T + 5]
    field = xr.DataArray(past, dims=("day", "site"))
    found = [
        fit_of(past.assign(heat=heat), ["heat"]).forecast(5, inputs=heat.to_frame()[::-1]),
        fit_of(past, values[:, None]).forecast(5, inputs=future),
        fit_of(past.to_numpy().T, values[None]).forecast(5, inputs=heat.to_numpy()[: T + 5]).T,
        fit_of(field, heat.to_xarray()).forecast(5, inputs=heat.to_xarray().to_dataset()),
        fit_of(xr.Dataset({"y": field, "heat": heat[:T]}), "heat").forecast(5, inputs=heat),
    ]
    for each in found:
        np.testing.assert_allclose(each, expected, atol=1e-9)


def test_later_answers_read_the_inputs_and_agree(tmp_path):
    data, heat, fit = case()
    fit.save(tmp_path / "fit.npz")
    fit, later = tv.load(tmp_path / "fit.npz"), data[T:]
    predicted = fit.one_step(later, inputs=heat)
    assert (predicted - later).std().max() < 0.6  # The noise is 0.5, and the effect on "a" is 1.
    assert fit.backtest(later.assign(heat=heat), 3)["coverage"].between(0.8, 0.97).all()
    assert fit.surprise(later, inputs=heat).max() < 4 < fit.surprise(later, inputs=-heat).max()
    newer = fit.update(later[:2], inputs=heat).update(later[2:50].assign(heat=heat))
    np.testing.assert_allclose(newer.forecast(1, inputs=heat), predicted[50:51], atol=1e-9)
    ahead = fit.forecast(6, history=later[:50], inputs=heat)
    np.testing.assert_allclose(ahead, newer.forecast(6, inputs=heat), atol=0.15)
    raised = heat + (heat.index == DAYS[T]) * heat[:T].std(ddof=0)
    effect = fit.forecast(8, inputs=raised) - fit.forecast(8, inputs=heat)
    np.testing.assert_allclose(effect, fit.response("heat", 7).estimate, atol=1e-9)
    drawn = fit.simulate(8, 400, inputs=raised).groupby("day").mean()
    np.testing.assert_allclose(drawn, fit.forecast(8, inputs=raised), atol=0.15)
    assert (fit.fitted() - data[1:T]).std().max() < 0.6


@pytest.mark.slow
def test_gaps_are_filled_with_the_inputs_help():
    data, heat, _ = case()
    holed = data[:T].mask(np.random.default_rng(0).random((T, 3)) < 0.1).drop(DAYS[100])
    filled = fit_of(holed.assign(heat=heat), "heat").impute(holed)
    assert (filled - data[:T])[holed.isna()].std()["a"] < 0.65


@pytest.mark.slow
def test_each_trial_has_its_own_inputs():
    S, u, _ = map(np.array, zip(*(driven(seed, T=120) for seed in range(4)), strict=True))
    fit = fit_of(S[..., :110], u[:, :110], trial_axis=0)
    assert response_error(fit.response("input_0", 12).estimate / u[:, :110].std(), DELAY) < 0.12
    assert np.std(fit.forecast(10, inputs=u[:, 110:]) - S[..., 110:]) < 0.7
    assert fit.simulate(10, 5, inputs=u[:, 110:]).shape == (5, 4, 3, 10)
    assert fit.coefficient(0, 1).index.names == ["trial", "time"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit, d, u: fit.forecast(5), "'heat' has no finite value at time 2021-04-25"),
        (lambda fit, d, u: fit.forecast(5, inputs=u[: T + 2]), "at time 2021-04-27"),
        (lambda fit, d, u: fit.forecast(5, inputs=u[T + 1 :]), "at time 2021-04-25"),
        (lambda fit, d, u: fit.forecast(5, inputs=np.ones(3)), "2021-04-28.*5 or 485 times"),
        (lambda fit, d, u: fit.forecast(5, inputs=u.drop(DAYS[T + 3])), "at time 2021-04-28"),
        (lambda fit, d, u: fit.forecast(5, inputs=u[T:].shift(12, "h")), "2021-04-25 12:00"),
        (lambda fit, d, u: fit.forecast(5, inputs=d), "must be 'heat'"),
        (lambda fit, d, u: fit.update(d[T:]), "at time 2021-04-25"),
        (lambda fit, d, u: fit_of(d, u.mask(u.index == DAYS[9], np.inf)), "at time 2020-01-10"),
        (lambda fit, d, u: fit_of(d[:T], u.to_numpy()), "run past.*2021-04-24"),
        (lambda fit, d, u: fit_of(d, u.set_axis(0.5 * np.arange(600))), "another sort of time"),
        (lambda fit, d, u: fit_of(d, ["rain"]), "no such column"),
        (lambda fit, d, u: tv.fit(d, 3, inputs=u), "inputs need dynamics"),
        (lambda fit, d, u: fit_of(d[:T], None).forecast(5, inputs=u), "has no inputs"),
    ],
)
def test_inputs_that_are_missing_or_misaligned_are_refused_at_their_first_fault(ask, message):
    data, heat, fit = case()
    with pytest.raises(tv.InputError, match=message):
        ask(fit, data, heat)
