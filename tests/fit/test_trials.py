"""Separate recordings of one system."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv

LENGTHS = [12, 9, 12, 5, 11] * 5


def waves(seed=0, n_times=12, period=10):
    """(series, trial, time): an undamped wave, at another phase in each of 25 trials."""
    random = np.random.default_rng(seed)
    phase = 2 * np.pi * np.arange(n_times) / period + random.uniform(0, 7, (25, 1))
    return np.cos(phase + np.arange(10)[:, None, None]) + 0.01 * random.normal(
        size=(10, 25, n_times)
    )


def ragged(data):
    return np.where(np.arange(data.shape[-1]) < np.array(LENGTHS)[:, None], data, np.nan)


def labelled(data):
    coords = {"run": [f"r{k}" for k in range(25)], "time": np.arange(data.shape[-1]) / 2}
    return xr.DataArray(data, coords, ("sensor", "run", "time")).assign_coords(
        dose=("run", np.arange(25))
    )


def by_pairs(trials, rank, d, sweeps):
    """The paper's sweeps in dense NumPy, on the steps within the trials, with V solved exactly."""
    Y = np.hstack([S[:, d:] for S in trials])
    Z = np.hstack(
        [np.vstack([S[:, d - k : S.shape[1] - k] for k in range(1, d + 1)]) for S in trials]
    )
    W, V = (np.linalg.svd(A, full_matrices=False)[0][:, :rank] for A in (Y, Z))
    later = np.concatenate([np.arange(S.shape[1]) >= d for S in trials])
    X = np.linalg.svd(np.hstack(trials), full_matrices=False)[2][:rank].T[later]
    for _ in range(sweeps):
        Phi = np.einsum("tc,bt->cbt", X, V.T @ Z).reshape(rank**2, -1)
        G = np.linalg.pinv(W) @ Y @ np.linalg.pinv(Phi)
        W = Y @ np.linalg.pinv(G @ Phi)
        core = (W @ G).reshape(-1, rank, rank)
        design = np.einsum("ncb,tc,mt->ntmb", core, X, Z).reshape(Y.size, -1)
        V = np.linalg.lstsq(design, Y.ravel())[0].reshape(-1, rank)
        M = np.einsum("ncb,bt->tnc", core, V.T @ Z)
        X = np.array([np.linalg.lstsq(m, y)[0] for m, y in zip(M, Y.T, strict=True)])
    return np.einsum("tnc,tc->nt", M, X), Y


@pytest.mark.parametrize(
    ("order", "dtype", "tolerance"),
    [(1, "float64", 1e-7), (2, "float64", 1e-7), (1, "float32", 2e-3)],
)
def test_the_papers_model_sees_only_the_steps_within_trials(order, dtype, tolerance):
    data = ragged(2 + np.random.default_rng(0).random((4, 25, 12)))
    expected, Y = by_pairs([data[:, k, :n] for k, n in enumerate(LENGTHS)], 2, order, 2)
    fit = tv.fit(data, 2, order, sweeps=2, cg_steps=60, trial_axis=1, dtype=dtype)
    fitted = fit.fitted()
    assert (fitted.shape, fit.temporal_modes.shape) == ((4, 25, 12 - order), (25, 12 - order, 2))
    np.testing.assert_array_equal(np.isnan(fitted), np.isnan(data[..., order:]))
    np.testing.assert_allclose(fitted[:, ~np.isnan(fitted[0])], expected, atol=tolerance)
    assert fit.loss[-1] == pytest.approx(np.sum((Y - expected) ** 2) / 2, rel=100 * tolerance)
    assert fit.missing_share == 0
    np.testing.assert_allclose(fit.transform(data), fit.temporal_modes, atol=tolerance)


@pytest.mark.parametrize("dynamics", ["auto", "smooth", "switching"])
@pytest.mark.parametrize("cut", [np.asarray, ragged])
def test_an_undamped_wave_is_not_damped_by_the_joins(dynamics, cut):
    fit = tv.fit(cut(waves()), 2, dynamics=dynamics, trial_axis=1)
    spectrum, cycles = fit.spectrum(), fit.oscillations()
    assert spectrum.eigenvalues.shape[:2] == (25, 12 - fit.order)
    assert np.nanmean(np.abs(spectrum.eigenvalues[..., 0])) == pytest.approx(1, abs=0.003)
    assert cycles.period == pytest.approx([10], rel=2e-3)
    assert abs(cycles.growth[0]) < 0.003
    assert len(fit.change_points()) == 0
    centred = cut(waves()) - np.nanmean(cut(waves()), axis=(1, 2), keepdims=True)
    assert np.nanstd(cycles.signal(0) - centred) < 0.1


@pytest.fixture(scope="module")
def auto():
    return tv.fit(labelled(ragged(waves(n_times=16))[..., :12]), dynamics="auto", trial_axis="run")


def test_each_trial_is_forecast_from_its_own_end(auto):
    whole, forecast = waves(n_times=16), auto.forecast(4)
    truth = np.stack([whole[:, k, n : n + 4] for k, n in enumerate(LENGTHS)], axis=1)
    assert forecast.dims == ("sensor", "run", "step")
    np.testing.assert_allclose(forecast, truth, atol=0.06)
    np.testing.assert_array_equal(forecast.time.sel(step=1), np.array(LENGTHS) / 2)
    lower, upper = auto.forecast_interval(4)
    assert 0.8 < ((lower < truth) & (truth < upper)).mean() < 0.99


def test_other_trials_and_single_recordings(auto):
    new = labelled(waves(1, 16)).isel(run=[3, 4, 5])
    forecast = auto.forecast(4, new.isel(time=slice(12)))
    xr.testing.assert_allclose(forecast, new.isel(time=slice(12, None)), atol=0.06)
    one = new.isel(run=0, drop=True)
    xr.testing.assert_allclose(auto.forecast(4, one[:, :12]), forecast.isel(run=0, drop=True))
    assert auto.transform(new).dims == ("run", "time", "mode")
    assert auto.transform(one).dims == ("time", "mode")


def test_one_step_goes_on_in_each_trial():
    data = waves(n_times=16)
    fit = tv.fit(data[..., :12], 2, dynamics="smooth", trial_axis=1)
    np.testing.assert_allclose(fit.one_step(data[..., 12:]), data[..., 12:], atol=0.06)


def test_labels_and_saving(auto, tmp_path):
    assert auto.amplitudes.dims == ("run", "time", "mode")
    assert list(auto.fitted().dose) == list(range(25))
    assert auto.oscillations(("r3", 1.0)).period == pytest.approx([5], rel=2e-3)
    assert "25 trials of 5 to 12 times" in repr(auto)
    auto.save(tmp_path / "fit.npz")
    loaded = tv.load(tmp_path / "fit.npz")
    xr.testing.assert_identical(loaded.forecast(2), auto.forecast(2))
    assert repr(loaded) == repr(auto)
    pd.testing.assert_frame_equal(loaded.regimes(), auto.regimes())


def test_the_order_of_the_trials_does_not_matter():
    data, order = ragged(waves()), np.random.default_rng(0).permutation(25)
    one, other = (tv.fit(each, dynamics="auto", trial_axis=1) for each in (data, data[:, order]))
    np.testing.assert_allclose(other.forecast(3), one.forecast(3)[:, order], atol=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        lambda data: (data.transpose(1, 2, 0), {"trial_axis": 0, "time_axis": 1}),
        lambda data: (np.nan_to_num(data, nan=-99), {"trial_axis": -2, "missing": -99}),
        lambda data: ([data[:, k, :n] for k, n in enumerate(LENGTHS)], {"trial_axis": 0}),
        lambda data: (
            [pd.DataFrame(data[:, k, :n].T) for k, n in enumerate(LENGTHS)],
            {"trial_axis": 0},
        ),
        lambda data: (labelled(data).to_series().unstack("sensor"), {"trial_axis": "run"}),
        lambda data: (
            labelled(data).to_series().unstack("sensor").reset_index("run"),
            {"trial_axis": "run"},
        ),
        lambda data: (labelled(data).chunk(run=4), {"trial_axis": "run"}),
        lambda data: (
            xr.Dataset({"u": labelled(data)[:5], "v": labelled(data)[5:]}),
            {"trial_axis": "run"},
        ),
    ],
)
def test_every_container_gives_the_same_fit(shape):
    pytest.importorskip("dask")
    data = ragged(3 + waves())
    given, options = shape(data)
    fit = tv.fit(given, 3, sweeps=2, **options)
    np.testing.assert_allclose(
        fit.params.W, tv.fit(data, 3, sweeps=2, trial_axis=1).params.W, atol=1e-7
    )
    assert type(fit.impute(given)) is type(fit.fitted())


def test_gaps_are_filled_within_their_trial():
    truth = waves()
    data = ragged(truth)
    data[:, 2, 5], data[3, 0, 4], data[:, 7], data[:, 8, 1:] = np.nan, np.nan, np.nan, np.nan
    fit = tv.fit(data, 2, dynamics="smooth", trial_axis=1)
    filled = fit.impute(data)
    np.testing.assert_allclose(filled[:, [0, 2]], truth[:, [0, 2]], atol=0.05)
    assert np.isnan(filled[:, 3, 5:]).all()
    assert np.isnan(fit.forecast(2)[:, 7:9]).all()


def switching(changes):
    random = np.random.default_rng(0)
    speed = np.where(np.arange(160) < np.array(changes)[:, None], 0.3, 1.1)
    phase = speed.cumsum(axis=1) + random.uniform(0, 7, (len(changes), 1))
    return np.cos(phase[:, None] + np.arange(6)[:, None]) + 0.05 * random.normal(
        size=(len(changes), 6, 160)
    )


@pytest.mark.slow
def test_each_trial_has_its_own_changes_and_they_share_kinds():
    fit = tv.fit(switching([60, 100, 160, 0]), order=1, dynamics="auto", trial_axis=0)
    np.testing.assert_allclose(fit.change_points(), [[0, 60], [1, 100]], atol=2)
    table = fit.regimes()
    assert (list(table.trial), list(table.kind)) == ([0, 0, 1, 1, 2, 3], [0, 1, 0, 1, 0, 1])
    period = fit.spectrum().period[..., 0]
    slow, fast = 2 * np.pi / 0.3, 2 * np.pi / 1.1
    np.testing.assert_allclose(
        period[:, [0, -1]], [[slow, fast]] * 2 + [[slow] * 2, [fast] * 2], rtol=0.04
    )
    assert fit.oscillations((1, 130)).period[0] == pytest.approx(fast, rel=0.02)
    np.testing.assert_allclose(
        fit.transform(switching([60, 100, 160, 0])), fit.temporal_modes, atol=1e-4
    )
    assert len(fit.change_points(count=1)) == 4
    for kind in ("regimes", "spectrum", "oscillations", "forecast"):
        assert fit.plot(kind, trial=1).get_suptitle() == "Trial 1, one of 4"
    assert len(fit.plot().axes[-1].lines) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trial_axis": 2}, "both time and the trials"),
        ({"trial_axis": 3}, "trial_axis=3 is not an axis"),
        ({"trial_axis": 1, "order": 12}, "trials hold 0 steps"),
        ({"trial_axis": 1, "order": 12, "dynamics": "smooth"}, "No 13 times in a row"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.fit(waves(), 2, **options)
