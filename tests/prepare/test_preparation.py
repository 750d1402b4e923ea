import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.fit.samples import FEW, RANK, N, field, matrix, table, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:The temporal modes are a few spikes")


@pytest.mark.parametrize(("center", "standardize"), [(False, True), (True, False), (True, True)])
def test_preparation_equals_preparing_by_hand_and_is_undone(center, standardize):
    S, weights = matrix(), np.linspace(0.5, 2, N)[:, None]
    mean = S.mean(axis=1, keepdims=True) * center
    gain = weights / (S.std(axis=1, keepdims=True) if standardize else 1)
    fit = tv.fit(S, RANK, center=center, standardize=standardize, weights=weights[:, 0])
    by_hand = tv.fit((S - mean) * gain, RANK)
    assert_allclose(fit.fitted(), by_hand.fitted() / gain + mean, rtol=1e-6)
    assert_allclose(fit.loss[-1], by_hand.loss[-1], rtol=1e-6)


@pytest.mark.parametrize("dynamics", ["free", "smooth"])
def test_the_poles_and_constant_series_are_harmless(dynamics):
    data = field()
    data[:, 4, 4] = 0.1
    fit = tv.fit(data, RANK, dynamics=dynamics, center=True, standardize=True, weights="coslat")
    errors = (fit.fitted() - data)[:, :, 1:]
    assert_allclose(errors[:, 4, 3], 0, atol=1e-12)
    assert float(errors[:, [0, -1]].std()) < 1.5 * float(errors[:, 1:-1].std())


def test_a_series_of_weight_zero_sways_nothing():
    S, weights = matrix(), np.r_[0, np.ones(N - 1)]
    other = S.copy()
    other[0] = np.random.default_rng(0).normal(0, 100, S.shape[1])
    first, second = (tv.fit(data, RANK, weights=weights) for data in (S, other))
    assert_allclose(first.fitted()[1:], second.fitted()[1:], rtol=1e-8)
    assert np.std(first.fitted()[0] - S[0, 1:]) < 0.3


@pytest.mark.parametrize("dynamics", ["free", "smooth", "switching"])
@pytest.mark.parametrize("gaps", [False, True])
def test_transform_gives_back_the_temporal_modes_and_matches_by_label(dynamics, gaps):
    data = table().iloc[:, : FEW if gaps and dynamics != "free" else N]
    if gaps:
        data[:] = with_gaps(data.to_numpy())
        data = data.drop(data.index[20:22])
    fit = tv.fit(data, RANK, dynamics=dynamics, standardize=True)
    found = fit.transform(data[data.columns[::-1]])
    assert found.index.equals(fit.temporal_modes.index)
    # A model is fitted to draws of the gaps, and transforms their expected values.
    assert_allclose(found, fit.temporal_modes, atol=0.02 if gaps and dynamics != "free" else 1e-6)


def test_transform_of_later_times_with_gaps_is_close_to_that_without():
    fit, new = tv.fit(matrix(), RANK), matrix()[:, 10:]
    assert_allclose(fit.transform(new), fit.temporal_modes[10:], atol=1e-8)
    assert_allclose(fit.transform(with_gaps(new)), fit.temporal_modes[10:], atol=0.02)


def test_forecasts_are_in_the_inputs_units_and_continue_its_calendar():
    data, gain = table(), np.linspace(1, 1e6, N)
    settings = {"dynamics": "smooth", "center": True, "standardize": True, "bounds": None}
    plain, other = (tv.fit(past[:-4], RANK, **settings) for past in (data, data * gain + 1e3))
    assert other.forecast(4).index.equals(data.index[-4:])
    assert_allclose(other.forecast(4), plain.forecast(4) * gain + 1e3, rtol=1e-5)
    for found, wanted in zip(other.forecast_interval(4), plain.forecast_interval(4), strict=True):
        assert_allclose(found, wanted * gain + 1e3, rtol=1e-5)
    after_a_gap = plain.one_step(data[-2:])
    assert_allclose(after_a_gap.iloc[0], plain.forecast(3).iloc[2], rtol=1e-6)
    with pytest.raises(tv.InputError, match="Leave out its first 2 times"):
        plain.one_step(data[-6:])
