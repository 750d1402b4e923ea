import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.fit.samples import FEW, MONTHS, RANK, N, T, matrix, table, with_gaps


def _cosines(A, B):
    return np.abs(np.sum(A * B, axis=0)) / np.linalg.norm(A, axis=0) / np.linalg.norm(B, axis=0)


def _rms(errors):
    return np.sqrt(np.mean(errors**2))


def _svd_errors(S, rank):
    U = np.linalg.svd(S, full_matrices=False)[0][:, :rank]
    return S - U @ (U.T @ S)


def test_every_way_to_mark_a_gap_gives_the_same_fit():
    S = with_gaps(matrix()).astype(np.float32)
    gaps, expected = np.isnan(S), tv.fit(S, RANK)
    marked = [
        (np.ma.array(np.where(gaps, np.inf, S), mask=gaps), None),
        (np.where(gaps, np.float32(-99.9), S), -99.9),
        (np.where(gaps, np.where(np.arange(T) % 2, 0, -200), S), [0, -200]),
        (table().mask(gaps.T).astype("float32").astype("Float64"), None),
    ]
    for data, missing in marked:
        fit = tv.fit(data, RANK, missing=missing)
        assert_allclose(fit.params.X, expected.params.X, atol=1e-7)
        filled = np.asarray(fit.impute(data), float)
        assert_allclose(filled if len(filled) == N else filled.T, expected.impute(S), atol=1e-5)
    assert f"{gaps.mean():.1%} of the values" in repr(expected)


def test_gaps_in_exactly_low_rank_data_are_filled_exactly():
    S = matrix() - _svd_errors(matrix(), RANK)
    holed = with_gaps(S, 0.3)
    assert_allclose(tv.fit(holed, RANK).impute(holed), S, atol=1e-4)


@pytest.mark.parametrize("dynamics", ["free", "smooth", "switching"])
def test_outages_and_late_starts_are_filled_to_the_noise_level(dynamics):
    S = matrix()
    holed = with_gaps(S)
    holed[:10, 10:30] = holed[10:20, :32] = np.nan
    gaps = np.isnan(holed)
    filled = tv.fit(holed, RANK, dynamics=dynamics).impute(holed)
    assert_array_equal(filled[~gaps], S[~gaps])
    assert _rms((filled - S)[gaps]) < 1.2 * 0.2


def test_a_series_with_one_value_is_not_overfitted():
    holed = matrix()
    holed[0, 1:] = np.nan
    assert _rms(tv.fit(holed, RANK).impute(holed)[0] - matrix()[0]) < matrix().std()


def test_absent_times_become_gaps_between_their_neighbours():
    data = table()
    data[:] = 10 + np.cos(np.arange(T)[:, None] / 6 + np.arange(N))
    holed = data.drop(MONTHS[[7, 20, 21]])[::-1]
    filled = tv.fit(holed, RANK).impute(holed)
    assert filled.index.equals(MONTHS)
    assert_allclose(filled, data, atol=0.04)


def test_dynamics_fill_whole_times_better_than_a_line_can():
    S = np.cos(0.9 * np.arange(T) + np.arange(FEW)[:, None])
    holed = S + 0.01 * np.random.default_rng(0).standard_normal(S.shape)
    holed[:, 20:24] = np.nan
    assert_allclose(tv.fit(holed, 2, dynamics="smooth").impute(holed), S, atol=0.05)


def test_the_automatic_rank_sees_through_gaps():
    assert tv.fit(with_gaps(matrix(), 0.2), "auto").rank == RANK


@pytest.mark.parametrize("level", [0.0, 2.0])
def test_constant_data_with_gaps_is_filled_with_its_constant(level):
    holed = with_gaps(np.full((N, T), level))
    assert_allclose(tv.fit(holed, RANK).impute(holed), level, atol=1e-6)


def test_impute_refuses_other_data():
    with pytest.raises(tv.InputError, match=r"48 times begin at 2000-01.*has 47 from 2000-02"):
        tv.fit(table(), RANK).impute(table()[1:])


def test_daymet_keeps_its_modes_with_seven_percent_hidden(data_folder):
    from scripts.benchmarks.inputs import daymet, hide

    S = daymet()[::4, :1460]  # The benchmark has the whole.
    holed = hide(S, seed=1)
    gaps, fit = np.isnan(holed), tv.fit(holed, 4)
    complete = tv.fit(S, 4)
    assert 0.065 < fit.missing_share < 0.075
    assert _cosines(fit.spatial_modes, complete.spatial_modes).min() >= 0.995
    floor = _rms(complete.fitted() - S[:, 1:])
    assert _rms((fit.impute(holed) - S)[gaps]) <= 1.1 * floor


def test_the_car_parks_own_gaps_are_filled_better_than_by_their_means(data_folder):
    S = tv.read(data_folder / "traffic/birmingham_parking.mat").reshape(30, -1).astype(float)
    hidden = (np.random.default_rng(0).random(S.shape) < 0.05) & (S > 0)
    holed = np.where(hidden, 0, S)
    fit = tv.fit(holed, 4, missing=0)
    filled = fit.impute(holed)
    means = holed.sum(axis=1, keepdims=True) / (holed > 0).sum(axis=1, keepdims=True)
    assert_allclose(fit.missing_share, np.mean(holed == 0))
    assert np.isfinite(filled).all()
    assert _rms((filled - S)[hidden]) < 0.5 * _rms((means - S)[hidden])
