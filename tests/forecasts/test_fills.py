"""Fills with penalised dynamics."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tvar_jax as tv
from scripts.comparison import gaps
from scripts.comparison.baselines import straight_lines
from tests.dynamics.fits import noisy
from tests.forecasts.samples import counts, walks


def _fill(S, hidden, *arguments, **settings):
    holed = np.where(hidden, np.nan, S)
    return tv.fit(holed, *arguments, **{"dynamics": "auto"} | settings).impute(holed)


def _rms(errors):
    return np.sqrt(np.mean(errors**2))


SCATTERED = np.random.default_rng(0).random((10, 200)) < 0.2


def test_random_walks_are_filled_as_well_as_by_straight_lines_which_are_best():
    S = walks(0)
    lines = straight_lines(np.where(SCATTERED, np.nan, S))
    assert _rms(_fill(S, SCATTERED, 2, dynamics="smooth") - S) < 1.05 * _rms(lines - S)


def test_whole_periods_are_filled_from_the_cycle_beyond_the_rank_of_the_modes():
    random = np.random.default_rng(0)
    shapes = np.exp(np.cos(np.arange(20) * np.pi / 10) + random.normal(0, 0.5, (10, 20)))
    clean, hidden = np.tile(shapes, 10), np.repeat(random.random((10, 10)) < 0.2, 20, axis=1)
    filled = _fill(noisy(clean, 0.02), hidden, 2)
    assert _rms((filled - clean)[hidden]) < 0.04


@pytest.mark.slow
def test_a_late_start_is_joined_without_a_jump_and_within_the_floor():
    S = np.exp(walks(1) / 10 - 10) * np.geomspace(1, 1e4, 10)[:, None]
    filled = _fill(S, (np.arange(200) < 120) & (np.arange(10) % 2 == 0)[:, None], dynamics="smooth")
    assert filled.min() >= 0
    assert (np.abs(filled[:, 119] / S[:, 120] - 1) < 0.35).all()


@pytest.mark.parametrize("dynamics", ["free", "auto"])
def test_fills_keep_within_the_bounds_and_observed_values_stay(dynamics):
    with pytest.warns(UserWarning, match="beyond the bounds|spikes"):
        filled = _fill(S := counts(0), SCATTERED, 3, dynamics=dynamics, bounds=(1, 9))
    assert (filled[SCATTERED].min(), filled[SCATTERED].max()) == (1, 9)
    assert_array_equal(filled[~SCATTERED], S[~SCATTERED])


def test_nothing_leaks_from_under_a_mask():
    masked = np.ma.array(np.where(SCATTERED, -1e9, counts(0)), mask=SCATTERED)
    fit = tv.fit(masked, 3, dynamics="auto")
    assert_array_equal(fit.impute(masked), _fill(counts(0), SCATTERED, 3))


@pytest.mark.slow
def test_the_car_parks_are_filled_as_well_as_published(data_folder):
    case = next(case for case in gaps.masks() if case.name == "Birmingham parking, 40% of days")
    found = gaps.errors(case)
    assert found["straight lines"] == pytest.approx([70.7, 490], rel=0.01)
    assert (found["tvar_jax"] < case.published).all()


def test_the_car_parks_are_filled_far_better_than_by_straight_lines(data_folder):
    case = next(case for case in gaps.masks() if case.name == "Birmingham parking, 40% of days")
    rows = np.flatnonzero((case.S[:, :512] > 0).mean(axis=1) > 0.8)[:10]
    S, hidden = case.S[rows, :512], case.hidden[rows, :512]
    scored = hidden & (S > 0)
    ours, lines = (
        np.sqrt(np.mean((fills - S)[scored] ** 2))
        for fills in (_fill(S, hidden, 4), straight_lines(np.where(hidden, np.nan, S)))
    )
    assert ours < 0.5 * lines
