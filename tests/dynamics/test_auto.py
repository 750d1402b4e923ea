"""With nothing set the model suits the data, and a setting that does not is named."""

import dask.array as da
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, springs, two_waves, wave
from tvar_jax import datasets

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.arange(300)


def _mixed_units():
    white = np.random.default_rng(0).standard_normal((3, 1000))
    return (lfilter([1], [1, -0.9], white) + 20) * [[1e6], [1], [1e-2]]


@pytest.mark.parametrize(("order", "ridge"), [(1, "auto"), (2, 0.0)])
def test_too_low_an_order_is_named(order, ridge):
    with pytest.warns(UserWarning, match=rf"At order {order}.*141\.\d.*order='auto'"):
        tv.fit(springs()[0], 3, order, dynamics=tv.Smooth(ridge=ridge))


def test_refined_poles_mend_the_spectrum_at_the_least_order_that_holds_them():
    S, periods = springs()
    found = tv.fit(S, 3, 2, dynamics="smooth").spectrum().period[-1]
    assert_allclose(np.sort(found)[::-2], periods, rtol=1e-3)


@pytest.mark.parametrize("dynamics", ["smooth", "switching"])
def test_the_automatic_order_mends_the_spectrum(dynamics):
    S, periods = springs()
    found = tv.fit(S, 3, "auto", dynamics=dynamics).spectrum().period[-1]
    assert np.abs(found[:, None] / periods - 1).min(axis=0).max() < 0.01


def test_the_taxis_at_order_one_get_a_warning(data_folder):
    with pytest.warns(UserWarning, match=r"At order 1.* 7, 3.5\b.*days.*order='auto'"):
        tv.fit(datasets.nyc_taxi(), 5, dynamics="smooth")


def test_a_blend_of_two_regimes_is_no_reason_for_a_warning():
    phase = 2 * np.pi * np.cumsum(1 / np.where(TIMES[:100] < 50, 30, 15))
    fit = tv.fit(np.vstack([wave(phase), 0.4 * wave(2 * phase)]), 4, dynamics="smooth")
    assert np.abs(fit.spectrum().period[[25, 75]] / [[30], [15]] - 1).min(axis=1).max() < 0.01


def test_the_papers_model_has_no_automatic_order():
    with pytest.raises(tv.InputError, match="order='auto' needs dynamics"):
        tv.fit(wave(TIMES), 2, "auto")


def test_a_standing_wave_does_not_grow():
    S = np.outer(np.sin(np.linspace(0, 3, 20)), np.cos(0.4 * TIMES))
    assert_allclose(tv.fit(S, order=2, dynamics="smooth").spectrum().growth[:, 0], 0, atol=1e-5)


@pytest.mark.parametrize("settings", [{"dynamics": "auto"}, {"rank": 2, "dynamics": "smooth"}])
def test_measurement_noise_is_not_taken_for_damping(settings):
    fit = tv.fit(noisy(wave(0.3 * TIMES, 20), 0.35), **settings)
    assert_allclose(np.abs(fit.spectrum().eigenvalues[:, 0]), 1, atol=0.003)
    assert_allclose(fit.oscillations().growth, [0], atol=0.003)


@pytest.mark.slow
def test_series_in_different_units_all_get_dynamics():
    fit = auto(_mixed_units())
    assert "standardised" in repr(fit)
    assert_allclose(np.abs(fit.spectrum().eigenvalues[-1]), [0.9] * 3, atol=0.04)
    assert_allclose(fit.forecast(200)[:, -1], _mixed_units().mean(axis=1), rtol=0.05)


@pytest.mark.slow
def test_otherwise_a_warning_names_standardize():
    with pytest.warns(UserWarning, match="2 of the series.*standardize=True"):
        tv.fit(_mixed_units(), 3, dynamics="smooth", center=True)


def test_a_level_that_moves_is_not_taken_for_persistence():
    t = np.arange(2000)
    S = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((3, 2000)))
    fit = auto(S + [[3], [-2], [1]] * np.tanh((t - 1000) / 300), order=1)
    assert "a level" in repr(fit)
    assert_allclose(np.abs(fit.spectrum().eigenvalues).mean(axis=0), [0.6] * 3, atol=0.08)


@pytest.mark.slow
def test_a_slow_cycle_under_red_noise_gets_a_long_memory_that_does_not_grow_with_the_series():
    random, t = np.random.default_rng(0), np.arange(3000)
    weather = lfilter([1], [1, -0.7], random.standard_normal((2, 3000)))
    state = weather + [[4], [0]] * np.cos(2 * np.pi * t / 365)
    fit = auto(noisy(random.standard_normal((400, 2)) @ state, 0.1))
    assert fit.order > 120
    assert np.abs(fit.spectrum().period[-1] / 365 - 1).min() < 0.03
    assert max(np.size(leaf) for leaf in jax.tree.leaves(fit._state)) < 100 * len(t)
    assert fit.params.V.shape[0] == 400 * fit.order


@pytest.mark.slow
def test_streamed_and_single_precision_data_give_the_same_oscillations():
    S = noisy(np.tile(two_waves().sum(axis=0), (20, 1)), 0.3)
    expected = auto(S)
    for fit, tolerance in (auto(da.from_array(S, (100, 300))), 1e-6), (auto(S, dtype="f4"), 0.01):
        assert (fit.rank, fit.order) == (expected.rank, expected.order)
        assert_allclose(fit.oscillations().period, expected.oscillations().period, rtol=1e-5)
        assert_allclose(fit.forecast(5), expected.forecast(5), atol=tolerance)


@pytest.mark.parametrize(
    "S",
    [np.zeros((3, 40)), np.full((1, 40), 7.0), np.arange(40.0)[None], noisy(np.ones((2, 4)), 1)],
    ids=["zero", "constant", "ramp", "four times"],
)
def test_data_with_no_cycle_lists_none(S):
    fit = auto(S)
    found = fit.oscillations()
    assert (len(found), found.patterns.shape) == (0, (len(S), 0))
    assert len(fit.oscillations(at=0)) == 0
    assert np.isfinite(fit.forecast(1)).all()
