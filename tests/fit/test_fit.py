import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.core import oracle
from tests.fit.samples import MONTHS, RANK, N, T, field, matrix, table
from tvar_jax import core
from tvar_jax._fit import costs, free, sweeping
from tvar_jax._fit.settings import Settings


def test_results_agree_with_the_dense_model():
    S = matrix()
    fit = tv.fit(S, RANK)
    W = fit.spatial_modes
    assert_allclose(fit.fitted(), oracle.predict(fit.params, S), rtol=1e-9)
    assert_allclose(fit.loss[-1], oracle.loss(fit.params, S), rtol=1e-8)
    assert_allclose(fit.amplitudes, np.linalg.lstsq(W, S)[0].T, atol=1e-9)
    shares = np.sum((np.linalg.qr(W)[0].T @ S) ** 2, axis=1) / np.sum(S**2)
    assert_allclose(fit.variance_share, shares, rtol=1e-9)
    assert f"{100 * shares[1]:.3g}%" in repr(fit)


@pytest.mark.parametrize("regular", [False, True])
def test_compression_gives_what_the_core_gives_on_the_data_itself(regular, monkeypatch, x64):
    monkeypatch.setattr(costs, "compression_pays", lambda *_: True)
    monkeypatch.setattr(free, "_guarded" if regular else "_short_form", lambda *_: None)
    S = matrix()
    expected, _ = core.solve(core.init(S, RANK, 2), S)
    found = tv.fit(S, RANK, order=2).params
    for name in "WVX":
        assert oracle.column_error(getattr(found, name), getattr(expected, name)) < 1e-7


def test_weak_modes_beside_a_huge_mean_are_not_lost_to_compression():
    fit = tv.fit(1e8 + matrix(), RANK)
    assert_allclose(fit.loss[-1], oracle.svd_error(1e8 + matrix(), RANK), rtol=1e-4)


def test_series_that_take_turns_reach_the_error_of_the_truncated_svd():
    S = np.eye(30)[:, np.arange(2101) % 30]
    with warnings.catch_warnings(action="ignore"):
        assert tv.fit(S, 4).loss[-1] <= 1.001 * oracle.svd_error(S, 4)


def test_the_route_is_chosen_by_cost():
    settings = Settings(6, 1, 50, 5, None, False, False, (), np.dtype(float), None)
    assert costs.compression_pays(64_800, 1565, settings)
    assert not costs.compression_pays(69, 3653, settings)
    assert not costs.compression_pays(400_000, 300_000, settings)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("unit", [1e-20, 3e-7, 1e20])
def test_the_unit_does_not_matter(unit, dtype):
    plain, scaled = tv.fit(matrix(), RANK), tv.fit(unit * matrix(), RANK, dtype=dtype)
    tolerance = 1e-7 if dtype == "float64" else 5e-3
    assert_allclose(scaled.spatial_modes, plain.spatial_modes, atol=tolerance)
    assert_allclose(scaled.temporal_modes, plain.temporal_modes, atol=tolerance)
    assert_allclose(scaled.fitted() / unit, plain.fitted(), atol=10 * tolerance)
    assert_allclose(scaled.loss / unit**2, plain.loss, rtol=tolerance)


def test_a_unit_whose_square_overflows_still_gives_the_modes():
    fit = tv.fit(1e200 * matrix(), RANK)
    assert_allclose(fit.spatial_modes, tv.fit(matrix(), RANK).spatial_modes, atol=1e-9)
    assert "inf after 50 sweeps" in repr(fit)


def test_float32_warns_of_modes_that_it_cannot_resolve():
    with pytest.warns(UserWarning, match="float32 cannot tell"):
        tv.fit(1e6 + matrix(), RANK, dtype="float32")


def test_signs_follow_the_documented_rule_and_a_repeat_is_identical():
    fit = tv.fit(-matrix(), RANK)
    for factor in (fit.params.W, fit.params.V):
        assert_array_equal(factor.max(axis=0), np.abs(factor).max(axis=0))
    assert np.all(np.sum(fit.temporal_modes * fit.amplitudes[1:], axis=0) > 0)
    for first, second in zip(fit.params, tv.fit(-matrix(), RANK).params, strict=True):
        assert_array_equal(first, second)


def test_permuting_the_series_permutes_the_modes():
    order = np.random.default_rng(0).permutation(N)
    expected = tv.fit(matrix(), RANK).spatial_modes[order]
    assert_allclose(tv.fit(matrix()[order], RANK).spatial_modes, expected, atol=1e-9)


def test_a_second_fit_of_the_same_shape_traces_nothing(traces):
    tv.fit(matrix(0), RANK)
    traces.clear()
    tv.fit(matrix(1), RANK)
    assert not traces
    jax.jit(lambda x: x + 1)(1.0)
    assert traces


@pytest.mark.parametrize(
    "convert",
    [np.uint8, np.int64, np.float16, np.longdouble, jnp.asarray, jnp.bfloat16, np.ndarray.tolist],
)
def test_any_numeric_input_gives_the_float64_result(convert):
    counts = np.round(8 * matrix()).clip(0, 255)
    expected = tv.fit(counts, RANK).spatial_modes
    assert_allclose(tv.fit(convert(counts), RANK).spatial_modes, expected, atol=1e-9)


@pytest.mark.parametrize("switch", [False, True])
def test_the_x64_switch_is_left_as_it_was(switch):
    with jax.enable_x64(switch):
        assert tv.fit(matrix(), RANK).params.X.dtype == np.float64
        assert jnp.zeros(1).dtype == (np.float64 if switch else np.float32)


def test_labels_survive_and_land_comes_back():
    plain, framed, gridded = (tv.fit(data, RANK) for data in (matrix(), table(), field()))
    assert framed.temporal_modes.index.equals(MONTHS[1:])
    assert framed.fitted().columns.equals(table().columns)
    assert_allclose(framed.spatial_modes, plain.spatial_modes, atol=1e-9)
    modes = gridded.spatial_modes
    assert modes.dims == ("lat", "lon", "mode")
    assert modes[:, 0].isnull().all()
    assert_allclose(modes[:, 1:].values.reshape(N, RANK), plain.spatial_modes, atol=1e-9)
    assert_allclose(gridded.fitted()[:, :, 1:].values.reshape(T - 1, N).T, plain.fitted())


def test_a_fit_is_immutable_and_leaves_its_input_alone():
    S = matrix()
    fit = tv.fit(S, RANK, center=False, standardize=True)
    assert_array_equal(S, matrix())
    assert S.flags.writeable
    with pytest.raises(ValueError, match="read-only"):
        fit.params.W[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loss = None


def _infinite():
    data = table()
    data.iloc[5, 7] = -np.inf
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (matrix(), {"rank": 48}, r"at most min\(120, 48 - 1\) = 47"),
        (field()[:, :2, :2], {"rank": 3}, r"2 series \(2 more have no value\)"),
        (matrix(), {"rank": 0}, "rank is 0"),
        (matrix(), {"rank": 2.5}, "rank is 2.5"),
        (matrix(), {"rank": 1, "order": 48}, "at least 49 times, and the data has 48"),
        (matrix(), {"rank": 1, "order": 0}, "order is 0"),
        (matrix(), {"rank": 1, "sweeps": -1}, "sweeps is -1"),
        (matrix(), {"rank": 1, "dtype": "int8"}, "'float64' or 'float32'"),
        (matrix(), {"rank": 1, "dynamics": "wobbly"}, "'smooth'"),
        (matrix(), {"rank": 1, "missing": "n/a"}, "a number or a list"),
        (matrix(), {"rank": 1, "weights": -np.ones(N)}, "weight"),
        (_infinite(), {"rank": 1}, "infinite at .*site 7.*2000-06"),
        (np.full((4, 9), np.nan), {"rank": 1}, "Every value is missing"),
        (
            np.broadcast_to(1.0, (6000, 4000)),
            {"rank": 500},
            r"125,000,000 entries.*about [\d,.]+ GB",
        ),
    ],
)
def test_bad_input_is_named_with_its_numbers(data, settings, message):
    with pytest.raises(tv.InputError, match=message):
        tv.fit(data, **settings)


def test_factors_that_are_not_finite_are_never_returned(monkeypatch):
    def broken(advance, state, *_):
        return state._replace(X=state.X * np.nan), np.zeros(1)

    monkeypatch.setattr("tvar_jax._fit.free.run", broken)
    with pytest.raises(tv.InputError, match="not finite"):
        tv.fit(matrix(), RANK)


@pytest.mark.parametrize("method", ["spectrum", "change_points"])
def test_the_free_model_says_why_it_has_no_dynamics(method):
    with pytest.raises(tv.InputError, match=r"does not\s+determine.*dynamics='smooth'"):
        getattr(tv.fit(matrix(), RANK), method)()


def test_spikes_are_warned_of_only_where_the_data_passes_near_zero():
    with warnings.catch_warnings(action="error"):
        assert not tv.fit(matrix(), RANK).spiky
    with pytest.warns(UserWarning, match="singular.*amplitudes.*smooth"):
        assert tv.fit(matrix(), RANK, center=True).spiky


def test_the_metro_counts_are_spiky(data_folder):
    with pytest.warns(UserWarning, match="spikes"):
        tv.fit(tv.read(data_folder / "traffic/hangzhou_metro.mat"), 4, time_axis=(1, 2))


def test_short_stretches_show_progress_and_change_nothing(monkeypatch, capsys):
    whole = tv.fit(matrix(), RANK)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sweeping, "_STRETCH_SECONDS", 0)
    assert_allclose(tv.fit(matrix(), RANK, progress=True).params.X, whole.params.X, atol=1e-8)
    assert "fitting" in capsys.readouterr().err


def test_a_high_rank_that_will_take_long_is_warned_of_first():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="minutes"):
        tv.fit(np.random.default_rng(0).random((40, 400)), 30, sweeps=10**6)
